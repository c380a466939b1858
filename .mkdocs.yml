site_name: sksym
site_description: Interpolate and average covariances, tensors, subspaces and rotations
# Pages are plain files that fetch nothing, so the built site can be read offline.
use_directory_urls: false
theme:
  name: material
  font: false
  icon:
    logo: material/sphere
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - navigation.tabs.sticky
extra_css: [site.css]
nav:
  - Start:
      - index.md
      - idea.md
      - choosing.md
      - examples.md
      - migrating.md
      - upgrading.md
  - Tasks:
      - pipelines.md
      - vision.md
      - transfer.md
      - images.md
      - reduced-order-models.md
      - reduced-model-accuracy.md
      - trajectories.md
      - products.md
      - measured-data.md
      - kriging.md
      - relativity.md
  - Reference:
      - spaces.md
      - shape-functions.md
      - parallel.md
      - performance.md
      - limits.md
      - Classes and functions: [api.md]  # to which a hook adds their pages
  - Internals:
      - contributing.md
      - architecture.md
      - paper.md
not_in_nav: /examples/
exclude_docs: /hooks/
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search:
      # Also at punctuation, or "(DTI)." and "image.zoom(" would be words of their own.
      separator: '[\s\-–,.:;!?=()\[\]"/]+'
hooks:
  - docs/hooks/formulas.py
  - docs/hooks/gallery.py
  - docs/hooks/reference.py
  - docs/hooks/search.py
markdown_extensions:
  - def_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
