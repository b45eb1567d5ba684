"""Train the prior, the pretrained model: `python -m training DATA`. See docs/concepts/model.md."""
