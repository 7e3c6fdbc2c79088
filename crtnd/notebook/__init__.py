"""What the bundled notebooks call besides the public interface. It changes with them."""
