# A batch's name is a hash of its parameters and of the library's code, so a change to either asks
# for a new batch. The samples go to results/pieces, where later batches find and keep them.


rule simulate:
    output:
        f"{RESULTS}/batches/{{batch}}.txt",
    log:
        f"{RESULTS}/logs/simulate/{{batch}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=grows(megabytes_of_batch),
        runtime=grows(minutes_of_batch),
    params:
        batch=batch_of,
        pieces=lambda wildcards: f"{RESULTS}/pieces",
    script:
        "../scripts/simulate.py"


use rule simulate as simulate_alone with:
    output:
        f"{RESULTS}/timed/{{batch}}.txt",
    threads: alone
    resources:
        mem_mb=grows(megabytes_of_batch),
        runtime=grows(minutes_of_batch),
        # Here and not in the profile, where any --set-resources would drop it.
        slurm_extra="--exclusive",


rule join:
    input:
        receipts,
        code_of("join"),
        f"{RESULTS}/plans/{{study}}.txt",
    output:
        f"{RESULTS}/{{study}}.nc",
    log:
        f"{RESULTS}/logs/join/{{study}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=grows(megabytes_of_study),
        runtime=grows(minutes_of_study),
    params:
        study=study_of,
        pieces=lambda wildcards: f"{RESULTS}/pieces",
    script:
        "../scripts/join.py"
