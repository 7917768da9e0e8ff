"""Pictures. They use Matplotlib without pyplot, so no screen is needed."""
