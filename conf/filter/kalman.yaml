name: kalman
