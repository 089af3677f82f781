"""Polynomial updates for the unscented Kalman filter."""
