"""The panel, and the tool that draws the settlement curve wherever one clicks."""
