"""The guard, its checks, and what watches the capacitor between pulses."""
