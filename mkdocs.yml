site_name: oedsur
theme:
  name: mkdocs
  highlightjs: false
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - Use:
      - first-survey.md
      - mapping.md
      - in-the-field.md
      - choosing.md
      - reading-the-gap.md
      - rules.md
      - files.md
      - checks.md
      - models.md
      - simulators.md
      - samples.md
      - scenarios.md
      - scale.md
      - limits.md
  - Extend:
      - extending.md
      - plugins.md
      - comparing.md
  - Understand:
      - method.md
      - paper.md
      - benchmarks.md
      - architecture.md
  - reference.md
  - contributing.md
