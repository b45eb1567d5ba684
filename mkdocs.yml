# The settings of Zensical, which `make docs` runs.
site_name: Wattcast
site_description: Streaming load forecasts and the cheapest electricity order
site_dir: build/manual
use_directory_urls: false  # So that the pages also open from a folder, with no server.

theme:
  font: false  # The system's fonts, and none from another site.
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - index.md
  - Tutorials:
      - tutorials/first-backtest.md
      - tutorials/desk-week.md
      - tutorials/streaming.md
  - How-to:
      - how-to/run-the-daily-job.md
      - how-to/read-a-refused-file.md
      - how-to/watch-the-desk.md
      - how-to/trade-a-book.md
      - how-to/trade-intraday.md
      - how-to/blend-a-forecast.md
      - how-to/try-a-challenger.md
      - how-to/reconcile-an-invoice.md
      - how-to/find-what-caused-a-cost.md
      - how-to/fix-a-setting.md
      - how-to/back-up-and-restore.md
      - how-to/go-to-production.md
      - how-to/manage-state.md
      - how-to/upgrade.md
      - how-to/troubleshoot.md
  - Concepts:
      - concepts/orders.md
      - concepts/time.md
      - concepts/books.md
      - concepts/gates.md
      - concepts/bids.md
      - concepts/ledger.md
      - concepts/model.md
      - concepts/weather.md
      - concepts/calendars.md
      - concepts/generation.md
      - concepts/faults.md
      - concepts/outlooks.md
      - concepts/architecture.md
      - concepts/compilation.md
      - concepts/failures.md
      - concepts/glossary.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - reference/api.md
      - reference/files.md
      - reference/book-tables.md
      - reference/daily-job.md
      - reference/checks.md
      - reference/figures.md
      - reference/messages.md
      - reference/kafka.md
      - reference/metrics.md
      - reference/monitoring.md
      - reference/record.md
      - reference/views.md
      - reference/settlement.md
      - reference/desk-api.md
      - reference/state.md
      - reference/limits.md
      - reference/mathematics.md
  - Project:
      - benchmarks.md
      - changelog.md
      - contributing.md
