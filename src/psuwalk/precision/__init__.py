"""The precision to expect of published figures over all stages, and the sample size that it asks for."""
