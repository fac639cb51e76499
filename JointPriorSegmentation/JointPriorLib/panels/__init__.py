"""Qt widgets that show a session and pass on clicks. They decide nothing themselves."""
