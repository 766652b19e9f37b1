site_name: ecgbio
site_description: Recognise people by their ECG, and compare methods honestly.
site_dir: out/site
use_directory_urls: false  # so that the site also opens from disk
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false  # no request to a font server
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]
extra_javascript: [sorting.js]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here:
      - Overview: index.md
      - Your first plugin: tutorial.md
      - Your first network: tutorial-network.md
      - Your first mixture: mixing.md
      - glossary.md
  - How-to guides:
      - Recognising people: gallery.md
      - thresholds.md
      - gallery-file.md
      - Reading files: recordings.md
      - Using data sets: data.md
      - Comparing: comparing.md
      - scorecard.md
      - Auditing: audit.md
      - Reading the report: report.md
      - evaluating.md
      - training.md
      - training-embedding.md
      - Specs: specs.md
      - plugins.md
      - Networks: deep.md
      - Large studies: large-studies.md
      - scripting.md
      - Serving a gallery: server.md
      - upgrading.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/stages.md
      - reference/pipelines.md
  - Evidence:
      - leaderboard.md
      - The default model: model-card.md
      - Galleries: evidence/galleries.md
      - Audits: evidence/audit.md
      - Mixtures: evidence/mixtures.md
      - Signals: evidence/signals.md
      - Intervals and tests: evidence/intervals.md
      - performance.md
  - Background:
      - Metrics: metrics.md
      - quality.md
      - Papers:
          - Wang: methods/wang.md
          - Tseng: methods/tseng.md
          - Agrafioti: methods/agrafioti.md
          - Energy segments: methods/ste.md
          - Sahadat: methods/sahadat.md
          - The survey: methods/survey.md
      - cache.md
      - architecture.md
      - contributing.md
      - Licence: license.md
