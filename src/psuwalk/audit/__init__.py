"""Reading a workspace back: what differs between runs, what is damaged, and what can be freed."""
