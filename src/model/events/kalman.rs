//! A Kalman filter for a point of nearly constant velocity. Both axes have the same noise, and so one covariance.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kalman {
    pub position: [f32; 2],
    /// In pixels a second.
    pub velocity: [f32; 2],
    pub position_variance: f32,
    covariance: f32,
    velocity_variance: f32,
}

impl Kalman {
    pub fn new(position: [f32; 2], position_variance: f32, velocity_variance: f32) -> Self {
        Self { position, velocity: [0.0; 2], position_variance, covariance: 0.0, velocity_variance }
    }

    pub fn speed(&self) -> f32 {
        self.velocity[0].hypot(self.velocity[1])
    }

    /// `agility` is the variance that the velocity gains in a second.
    pub fn predict(&mut self, seconds: f32, agility: f32) {
        let gained = agility * seconds;
        self.position = [0, 1].map(|k| self.position[k] + seconds * self.velocity[k]);
        self.position_variance += seconds * (2.0 * self.covariance + seconds * (self.velocity_variance + gained / 3.0));
        self.covariance += seconds * (self.velocity_variance + gained / 2.0);
        self.velocity_variance += gained;
    }

    /// `innovation` is the measured position less the predicted one, and `noise` its variance.
    pub fn update(&mut self, innovation: [f32; 2], noise: f32) {
        let [to_position, to_velocity] =
            [self.position_variance, self.covariance].map(|part| part / (self.position_variance + noise));
        self.position = [0, 1].map(|k| self.position[k] + to_position * innovation[k]);
        self.velocity = [0, 1].map(|k| self.velocity[k] + to_velocity * innovation[k]);
        self.velocity_variance = (self.velocity_variance - to_velocity * self.covariance).max(0.0);
        self.covariance *= 1.0 - to_position;
        self.position_variance *= 1.0 - to_position;
    }
}
