BENCHMARKS = Path(workflow.basedir, "benchmarks")
PEERS = f"{RESULTS}/benchmarks/peers"
BACKENDS = ["local_smart", "lat_int", "otf"]
GROUPS = ["one_cell", "ranges", "peers", "scale", "surface_peers", "systems", "clusters"]
GROUPS += ["dipoles", "charges", "cliffs", "family", "rare", "nucleation", "responses"]
GROUPS += ["choice", "first_figure", "kernels", "set_up", "compiling", "stiff"]
PEERS_OF_GROUP = {
    "peers": ["rebop", *BACKENDS],
    "clusters": ["icet"],
    "surface_peers": expand("surfaces/{name}/{backend}", name=["zgb", "ruo2"], backend=BACKENDS)
    + expand("surfaces/shells_{side}/otf", side=[32, 128]),
}


rule peer_environment:
    input:
        f"{BENCHMARKS}/peers/{{peer}}.txt",
    output:
        directory(f"{PEERS}/{{peer,kmcos|rebop|icet}}"),
    log:
        f"{RESULTS}/logs/benchmarks/install_{{peer}}.log",
    conda:
        ENVIRONMENT
    params:
        python=os.environ.get("PEER_PYTHON", sys.executable),
    shell:
        """
        {params.python:q} -m venv {output:q} >{log:q} 2>&1
        {output:q}/bin/python -m pip install --requirement {input:q} >>{log:q} 2>&1
        """


rule kmcos_model:
    input:
        environment=f"{PEERS}/kmcos",
        script=BENCHMARKS / "peers" / "run_kmcos.py",
    output:
        directory(f"{PEERS}/{{backend,local_smart|lat_int|otf}}"),
    log:
        f"{RESULTS}/logs/benchmarks/build_{{backend}}.log",
    conda:
        ENVIRONMENT
    shell:
        """
        export PATH="$(cd {input.environment:q} && pwd)/bin:$PATH"
        python {input.script:q} build {wildcards.backend} {output:q} >{log:q} 2>&1
        ls {output:q}/kmc_model*.so >>{log:q} 2>&1
        """


rule kmcos_surface:
    input:
        environment=f"{PEERS}/kmcos",
        script=BENCHMARKS / "peers" / "run_kmcos_surface.py",
        surfaces=BENCHMARKS / "surfaces.py",
    output:
        folder=directory(f"{PEERS}/surfaces/{{surface,[^/]+}}/{{backend,[a-z_]+}}"),
        surface=temp(f"{PEERS}/{{surface,[^/]+}}-{{backend,[a-z_]+}}.json"),
    log:
        f"{RESULTS}/logs/benchmarks/build_{{surface}}_{{backend}}.log",
    conda:
        ENVIRONMENT
    params:
        python=sys.executable,
    shell:
        """
        {params.python:q} {input.surfaces:q} {wildcards.surface} >{output.surface:q}
        export PATH="$(cd {input.environment:q} && pwd)/bin:$PATH"
        python {input.script:q} build {output.surface:q} {wildcards.backend} {output.folder:q} >{log:q} 2>&1
        ls {output.folder:q}/kmc_model*.so >>{log:q} 2>&1
        """


rule measure:
    input:
        code_of("simulate"),
        sorted(set(BENCHMARKS.glob("*.py")) - {BENCHMARKS / "report.py"}),
        lambda wildcards: [f"{PEERS}/{name}" for name in PEERS_OF_GROUP.get(wildcards.group, [])],
        script=BENCHMARKS / "measure.py",
    output:
        f"{RESULTS}/benchmarks/{{group,[a-z_]+}}.json",
    log:
        f"{RESULTS}/logs/benchmarks/{{group}}.log",
    conda:
        ENVIRONMENT
    threads: alone
    params:
        python=sys.executable,
        peers=lambda wildcards: PEERS,
    shell:
        "{params.python:q} {input.script:q} {wildcards.group} {output:q} {params.peers:q} >{log:q} 2>&1"


rule benchmarks:
    """The page of benchmarks. It installs three peers from PyPI, and needs gfortran."""
    input:
        BENCHMARKS / "page.md",
        script=BENCHMARKS / "report.py",
        results=expand(
            f"{RESULTS}/benchmarks/{{group}}.json",
            group=GROUPS,
        ),
    output:
        "docs/benchmarks.md",
        "docs/benchmarks.png",
        "docs/stiff.png",
    log:
        f"{RESULTS}/logs/benchmarks/report.log",
    conda:
        ENVIRONMENT
    params:
        python=sys.executable,
    shell:
        "{params.python:q} {input.script:q} {output:q} {input.results:q} >{log:q} 2>&1"
