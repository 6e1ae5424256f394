"""HTTP routes. They find the store and the views in `request.app.state`."""
