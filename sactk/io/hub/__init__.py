"""Reading and writing of forecast hubs in the layout of the hubverse (docs.hubverse.io)."""
