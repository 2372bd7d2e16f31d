"""Cost against emissions."""
