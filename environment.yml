# conda env create --file environment.yml
# The dependencies are listed in pyproject.toml alone, so the two files cannot disagree.
name: mlkmc
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --editable .[dev]
