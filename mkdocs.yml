site_name: oedsur
theme:
  name: mkdocs
  highlightjs: false
markdown_extensions: [tables, pymdownx.superfences]
exclude_docs: reference.py
nav:
  - index.md
  - Plan a survey: [first-survey.md, mapping.md, choosing.md, reading-the-gap.md, certificates.md]
  - Fit it to the ground: [in-the-field.md, rules.md]
  - Bring your files: [files.md, places.md, rasters.md, checks.md, output.md]
  - Bring a model: [models.md, simulators.md, samples.md, scenarios.md]
  - Go large: [scale.md, benchmarks.md, limits.md]
  - Add your own: [extending.md, plugins.md, comparing.md, reference.md]
  - See how it works: [method.md, paper.md, architecture.md, contributing.md]
