"""The Gremlin endpoint: TinkerPop's WebSocket protocol, in front of one session with the store."""
