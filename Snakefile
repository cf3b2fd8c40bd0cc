from snakemake.utils import min_version

min_version("9.0")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/render.smk"
include: "workflow/rules/benchmarks.smk"


rule all:
    """Every figure and table, and every study."""
    default_target: True
    input:
        targets(ITEMS, OWN_STUDIES),


rule paper:
    """The paper's eight figures and three tables, and the verdicts on them."""
    input:
        targets(PAPER),


rule studies:
    """The studies that you added."""
    input:
        targets([], OWN_STUDIES),
