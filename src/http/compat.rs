//! Routes in the shapes of other products, so that their clients work with Tenure.

pub mod cloud_director;
pub mod kubermatic;
pub mod openshift;
pub mod waldur;
