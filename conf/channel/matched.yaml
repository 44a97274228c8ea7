# Design for the links that the deployment simulates. Set deployment.delay and deployment.loss.
delay: ${deployment.delay}
loss: ${deployment.loss}
