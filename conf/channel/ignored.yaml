# Design for perfect links, whatever the deployment simulates.
delay: 0.0
loss: 0.0
