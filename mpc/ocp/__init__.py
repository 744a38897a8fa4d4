"""The optimal-control problem (OCP): its horizon, components, parameters and solvers."""
