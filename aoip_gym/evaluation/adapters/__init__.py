"""Other libraries' models and wrappers, and plain functions, as policies that a long run can ask.

`PythonSimulation` takes a `Wrapped` policy and puts three parts together. `matching` finds the
observations that the policy learned on, one of the `feeds` shows it those in each slot, and a
`Caller` asks it for the action.
"""
