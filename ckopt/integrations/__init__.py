"""ckopt behind interfaces that people already use. Import the module that you need."""
