site_name: segmic2t
# The site opens from the disk, and loads nothing from elsewhere.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            force_inspection: true
            heading_level: 3
            filters: ["!^_", "!^(process|label|check_parameters|set_.*_request|[gs]et_params|get_metadata_routing)$"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - other-tools.md
  - Tasks:
      - command-line.md
      - studies.md
      - report.md
      - corrections.md
      - cortex.md
      - surfaces.md
      - groups.md
      - template.md
      - images.md
      - lesions.md
      - visits.md
      - norms.md
      - scikit-learn.md
      - paper.md
      - own-steps.md
  - Look up:
      - files.md
      - inputs.md
      - warnings.md
      - validation.md
      - reference.md
      - glossary.md
      - changelog.md
  - Methods:
      - anatomy.md
      - adaptive.md
      - method.md
      - experiments.md
      - datasets.md
  - Development:
      - development.md
      - benchmarks.md
      - reference-data.md
      - training.md
