"""Request ids, metrics and traces. Metrics and traces load their libraries only when switched on."""
