# The numbers printed in E. Kalligiannaki, M. A. Katsoulakis and P. Plecháč, arXiv:1208.0730.

# Table 1, by the cases of the study table1_cost. M is the number of cells.
table1:
  ssa: {search: O(N), update: O(L²), rejection: "0"}
  ml (ssa): {search: O(M), update: O((L/q)²), rejection: 1 − λ/λ* of ml}
  bkl: {search: O(2^L), update: O(L²), rejection: "0"}
  ml (bkl): {search: O(2^(L log q / q)), update: O((L/q)²), rejection: 1 − λ/λ* of ml}
  null_event: {search: O(1), update: O(L), rejection: 1 − λ/λ*}

# Table 2, by the cases of the study exit_times: mean exit time, 95% half-width, CPU seconds.
# They are text, so that they keep their printed digits.
table2:
  K=0, h=1:
    null_event: ["28.5", "0.8", "1534"]
    ml: ["28.3", "0.8", "9"]
    cgmc: ["28.7", "0.8", "8"]
  K=2, h=2:
    null_event: ["6.40", "0.03", "884"]
    ml: ["6.40", "0.03", "6"]
    cgmc: ["6.20", "0.02", "5"]
  K=3, h=2.5:
    null_event: ["6.20", "0.02", "158"]
    ml: ["6.1", "0.03", "9"]
    cgmc: ["5.93", "0.02", "7"]
  K=3, h=3.1:
    null_event: ["11.50", "0.06", "526"]
    ml: ["12.4", "0.1", "45"]
    cgmc: ["44.0", "0.1", "100"]

# Table 3: CPU seconds.
table3:
  sites: [512, 1024, 2048, 4096, 8192]
  null_event: [9, 33, 131, 514, 2143]
  ml: [0.5, 0.9, 1.7, 4, 13]
