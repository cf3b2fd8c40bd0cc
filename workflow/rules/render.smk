for name, item in ITEMS.items():

    rule:
        name:
            name
        input:
            statistics=[f"{RESULTS}/statistics/{study}.nc" for study in item.studies],
            printed=CONFIG_FOLDER / "paper.yaml",
            code=code_of("render_item"),
        output:
            in_report(name, f"{FIGURES}/{name}{item.suffixes[0]}"),
            [f"{FIGURES}/{name}{end}" for end in item.suffixes[1:]],
        log:
            f"{RESULTS}/logs/render/{name}.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=grows(lambda wildcards: 1000),
            runtime=grows(lambda wildcards: 10),
        params:
            caption=item.caption,
        script:
            "../scripts/render_item.py"


rule render_study:
    input:
        statistics=f"{RESULTS}/statistics/{{study}}.nc",
        code=code_of("render_study"),
    output:
        [
            report(
                f"{FIGURES}/studies/{{study}}{end}",
                "../report/study.rst",
                category="Your studies",
                labels={"study": "{study}", "item": kind},
            )
            for end, kind in ((".png", "figure"), (".md", "table"))
        ],
        multiext(f"{FIGURES}/studies/{{study}}", ".pdf", ".tex", ".csv"),
    log:
        f"{RESULTS}/logs/render_study/{{study}}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=grows(megabytes_of_study),
        runtime=grows(minutes_of_study),
    script:
        "../scripts/render_study.py"
