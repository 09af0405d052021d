site_name: itrstats
site_description: Who should get which treatment?
site_dir: build/site
exclude_docs: "*.py\n__pycache__/"
# The site opens from a folder, with no server and no network.
use_directory_urls: false
hooks: [docs/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The shared options are documented once, and are in no signature.
            docstring_options: {warn_unknown_params: false}
            extensions: ["docs/hooks.py:CompletedOnImport"]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_overloads: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - first-analysis.md
      - observational.md
      - coming-from.md
      - glossary.md
      - gallery.md
  - The analysis:
      - formulas.md
      - results.md
      - overlap.md
      - heterogeneity.md
      - subgroups.md
      - band.md
      - value.md
      - rules.md
      - saving.md
      - power.md
  - Outcomes and designs:
      - designs.md
      - outcomes.md
      - survival.md
      - missing.md
      - stages.md
  - Methods:
      - choosing.md
      - methods/ensemble.md
      - methods/indices.md
      - methods/trees-and-curves.md
      - methods/shared.md
  - Computing:
      - performance.md
      - scikit-learn.md
      - troubleshooting.md
  - Vignettes:
      - Overview: vignettes/index.md
      - vignettes/trial.md
      - vignettes/subgroups.md
      - vignettes/decision.md
      - vignettes/tradeoff.md
      - vignettes/observational.md
      - vignettes/several_arms.md
      - vignettes/many_covariates.md
      - vignettes/incomplete_outcomes.md
      - vignettes/two_stages.md
  - Reference:
      - What is public: reference.md
      - api/fitting.md
      - api/results.md
      - api/other.md
      - data.md
  - The project:
      - changelog.md
      - contributing.md
      - architecture.md
      - Licence: licence.md
  - "Appendix: benchmarks":
      - Overview: benchmarks.md
      - benchmarks/accuracy.md
      - benchmarks/inference.md
      - benchmarks/decisions.md
      - benchmarks/outcomes.md
      - benchmarks/methods.md
      - benchmarks/speed.md
