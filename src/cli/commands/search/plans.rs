//! `qsrank search --plan` and `--save-plan`.

use std::path::{Path, PathBuf, absolute};

use clap::Args;

use super::Search;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::input::Numbered;
use crate::cli::options;
use crate::{Index, Monitor, Plan, PlanBuilder};

#[derive(Args)]
pub(super) struct PlanOptions {
    /// Search with a plan from --save-plan, which brings its radius, k and recall
    #[arg(long, value_name = "FILE", conflicts_with_all = ["radii", "save_plan"])]
    pub plan: Option<PathBuf>,
    /// Calibrate --recall on these queries, and save that for later searches of the same index
    #[arg(long, value_name = "FILE", requires = "recall", conflicts_with_all = ["radii", "among"])]
    save_plan: Option<PathBuf>,
}

impl PlanOptions {
    /// The flag that was given.
    pub fn flag(&self) -> Option<&'static str> {
        self.plan.as_ref().map(|_| "--plan").or(self.save_plan.as_ref().map(|_| "--save-plan"))
    }
}

impl Search {
    /// Reads any plan, and takes from it what the flags leave open.
    pub(super) fn load_plan(&mut self) -> Outcome<Option<Plan>> {
        let Some(path) = &self.plans.plan else { return Ok(None) };
        let plan = Plan::load(path)?;
        self.radius = self.radius.or(plan.radius());
        self.k = self.k.or(plan.nearest());
        self.recall = self.recall.or(Some(plan.recall()));
        Ok(Some(plan))
    }

    /// Refuses what rules out a plan, before any work is done.
    pub(super) fn check_plans(&self, inputs: &[&Path]) -> Outcome {
        let Some(flag) = self.plans.flag() else { return Ok(()) };
        if !Index::is_index_file(&self.data) {
            std::fs::metadata(&self.data)
                .map_err(|cause| crate::Error::io(self.data.display(), cause))?;
            return Err(Failure::new(format_args!(
                "{flag} needs a saved index, which {} is not; make one with `qsrank build`",
                self.data.display()
            )));
        }
        let Some(path) = &self.plans.save_plan else { return Ok(()) };
        if self.radius.is_none() && self.k.is_none() {
            return Err(Failure::new("--save-plan needs --radius, -k or both"));
        }
        if self.output.output.as_ref().is_some_and(|at| absolute(at).ok() == absolute(path).ok()) {
            return Err(Failure::new("--save-plan and -o name the same file"));
        }
        options::spare(path, inputs)
    }

    /// The plan to search with, if any, and the recall. A plan that is to be saved is calibrated on
    /// the `first` batch.
    pub(super) fn steer(
        &self,
        index: &Index,
        loaded: Option<Plan>,
        first: Option<&Numbered>,
        monitor: &Monitor,
    ) -> Outcome<(Option<Plan>, f64)> {
        let recall = self.recall.unwrap_or(1.0);
        if let Some((plan, path)) = loaded.zip(self.plans.plan.as_ref()) {
            let none = crate::Vectors::new(Vec::new(), index.dimensions())?;
            let contradiction = self.goal(index.search(none), Some(&plan), recall).run();
            contradiction.map_err(|error| Failure::from(error).about(path.display()))?;
            if !index.fits(&plan) {
                log::warn!(
                    "{} is a plan for another index, or for {} before an update; searching exactly",
                    path.display(),
                    self.data.display()
                );
                return Ok((None, 1.0));
            }
            // It was calibrated for all rows.
            return Ok((self.among.is_none().then_some(plan), recall));
        }
        let Some(path) = &self.plans.save_plan else { return Ok((None, recall)) };
        let first =
            first.ok_or_else(|| Failure::new("--save-plan needs queries to calibrate on"))?;
        let mut plan = index.plan(recall).sample_queries(first.vectors()).monitor(monitor);
        plan = self.radius.into_iter().fold(plan, PlanBuilder::radius);
        plan = self.k.into_iter().fold(plan, PlanBuilder::nearest);
        let plan = plan.build().map_err(|error| first.blame(error))?;
        plan.save(path)?;
        Ok((Some(plan), recall))
    }
}
