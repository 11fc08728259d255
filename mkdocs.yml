site_name: famm
site_description: Functional additive mixed models for Python
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  examples/famm-example-plugin/
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            heading_level: 3
            show_root_heading: true
            show_source: false
            members_order: source
            filters: ["!^_", "!^FACTORIES$"]
nav:
  - index.md
  - tutorial.md
  - examples/worked-study.md
  - Models:
      - data.md
      - terms.md
      - bases.md
      - fpca.md
      - families.md
      - noise.md
  - Results:
      - inference.md
      - answers.md
      - variation.md
      - selection.md
      - plots.md
      - saving.md
  - Scale:
      - solvers.md
      - large-data.md
  - Other ways in:
      - pffr.md
      - lme4.md
      - command-line.md
      - scikit-learn.md
  - The paper reproduced:
      - examples/simulation-study.md
      - examples/dti.md
      - examples/canadian-weather.md
  - Extending:
      - plugins.md
      - examples/continuous-ar1.md
      - architecture.md
  - Reference:
      - api.md
      - plugin-api.md
