"""Runs TinkerPop's Gherkin scenarios against GeoLayer, through stock gremlinpython."""
