site_name: aiida-friction
theme:
  name: material
  # The site loads nothing from elsewhere, and opens from a folder.
  font: false
  features: [content.code.copy, navigation.sections]
use_directory_urls: false
extra_css: [site.css]
exclude_docs: |
  *.py
  __pycache__/
# The pages of the materials are reached from the periodic table.
not_in_nav: |
  atlas/*.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  # Formulas become MathML when the site is built.
  - docs.mathml
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: math, format: !!python/name:docs.mathml.format_fence ""}
  - pymdownx.highlight
  - toc:
      permalink: true
      # The anchors of GitHub, so that the same links work there.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
nav:
  - Home: index.md
  - Start here: [start/install.md, start/atlas.md, glossary.md]
  - Tutorials: [tutorials/gold-film.md, tutorials/crystal.md, tutorials/liquid.md]
  - How to:
      - how-to/crystals.md
      - how-to/sweep.md
      - how-to/materials.md
      - how-to/conductivity.md
      - how-to/two-temperature.md
      - how-to/provenance.md
      - how-to/own-runs.md
      - how-to/cluster.md
      - how-to/python.md
  - Reference:
      - reference/commands.md
      - reference/protocols.md
      - reference/ports.md
      - reference/input.md
      - reference/results.md
      - reference/exports.md
      - reference/warnings.md
      - reference/constants.md
  - Theory: [theory/kubo.md, theory/crystals.md, theory/force.md, theory/dynamics.md, theory/planner.md]
  - Validation:
      - validation/crystals.md
      - validation/metals.md
      - validation/comparisons.md
      - validation/accuracy.md
      - validation/performance.md
  - The project: [upgrading.md, contributing.md]
