"""The HTTP routes. They find the store and the view service in `request.app.state`."""
