site_name: distcomplete
site_description: Complete large rating matrices on Zarr and Dask, recommend from clicks, and fill tables
use_directory_urls: false
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette: {primary: blue grey, accent: blue}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Coming from another library: coming-from.md
  - Guides:
      - Input: input.md
      - Databases: databases.md
      - Fitting: fitting.md
      - Using a model: models.md
      - Lists: lists.md
      - Features: features.md
      - Filling a table: tables.md
      - scikit-learn: scikit-learn.md
      - Nightly jobs: jobs.md
      - Clusters: clusters.md
      - Sizing: sizing.md
      - Exact solvers: solvers.md
      - Sparse recovery: recovery.md
  - Background:
      - How it works: how-it-works.md
      - Benchmarks: benchmarks.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
  - Reference:
      - What is public: reference.md
      - Commands: commands.md
      - Python: api.md
      - Storage: storage.md
      - Data sets: data/index.md
      - Changelog: changelog.md
  - For contributors:
      - Contributing: contributing.md
      - Architecture: architecture.md
