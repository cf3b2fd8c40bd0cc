rule statistics:
    input:
        result=f"{RESULTS}/{{study}}.nc",
        code=code_of("analyse"),
    output:
        f"{RESULTS}/statistics/{{study}}.nc",
    log:
        f"{RESULTS}/logs/statistics/{{study}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=grows(megabytes_of_study),
        runtime=grows(minutes_of_study),
    script:
        "../scripts/analyse.py"
