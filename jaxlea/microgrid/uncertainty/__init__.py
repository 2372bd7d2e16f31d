"""Plans that hold when the forecast is wrong."""
