"""An OCPP 1.6J server for the home's own chargers. See docs/charger.md.

`server` lets a charger in, and `frames` checks what it sends. `session` answers it, and tells
`charger`, which turns a visit of a car into a request. `steering` makes the charger do what the
home says, by the charging profiles of `profiles`.
"""
