site_name: oedsur
theme:
  name: mkdocs
  highlightjs: false
markdown_extensions: [tables, pymdownx.superfences]
exclude_docs: reference.py
nav:
  - index.md
  - Start: [first-survey.md, mapping.md, terms.md]
  - Say what you know and want: [priors.md, fitting.md, covariates.md, shared-errors.md, targets.md, thresholds.md, criteria.md]
  - Judge the result: [estimates.md, reading-the-gap.md, effort.md, certificates.md]
  - Fit a plan to the ground: [rules.md, tours.md, lines.md, sensor-kinds.md, changing-a-plan.md, rounds.md, thinning.md]
  - Bring your files: [files.md, places.md, domains.md, rasters.md, checks.md, output.md, config.md]
  - Bring a model: [models.md, experiments.md, functions.md, simulators.md, pest.md, samples.md, scenarios.md]
  - Go large: [scale.md, limits.md, benchmarks.md]
  - Add your own: [extending.md, plugins.md, comparing.md, reference.md]
  - Check the mathematics: [method.md, bounds.md, method-for-maps.md, certificate-format.md, paper.md]
  - Work on oedsur: [architecture.md, contributing.md]
