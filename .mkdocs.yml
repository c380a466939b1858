site_name: sksym
theme: readthedocs
nav:
  - index.md
  - shape-functions.md
  - spaces.md
  - reduced-order-models.md
  - vision.md
  - pipelines.md
  - relativity.md
  - migrating.md
  - performance.md
  - limits.md
  - paper.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
