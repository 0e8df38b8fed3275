"""The numbers without units from which a learning curve is forecast."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Signals:
    """Each "error" is the logarithm of its ratio to the cross-validation RMSE, on the latent scale.

    A "half refit" is the model refitted to a random half of the runs. A "fall" is the logarithm
    of the ratio of an error after space-filling runs to the same error now.

    Attributes
    ----------
    skill : the logarithm of the output's standard deviation over the cross-validation RMSE.
    skill_to_1 : `skill`, capped at 1, which tells apart the pilots that have learned little.
    skill_to_3 : `skill`, capped at 3, which tells apart the pilots of ordinary accuracy.
    skill_from_6 : `skill`, raised to 6, which tells apart the pilots that are near rounding error.
    log_runs : the logarithm of the pilot's effective size.
    inverse_root_runs : one over the root of that size, as its sampling errors go.
    log_inputs : the logarithm of the number of inputs that vary.
    log_active_inputs : the logarithm of how many inputs share the kernel's variation.
    kurtosis : the logarithm of the outputs' kurtosis.
    sigma_inflation : the logarithm of the kernel's sigma over the output's standard deviation.
    roughness : 1/nu of a Matérn kernel, 0 for a smoother family, and 0.2 for an unknown one.
    cv_absolute_error : the mean absolute cross-validation residual.
    cv_expected_error : the cross-validation RMSE that the model expects.
    cv_standardised : the logarithm of the standardised residuals' root mean square.
    cv_standardised_absolute : the logarithm of their mean absolute value.
    posterior_error : the RMSE that the model expects over the region.
    rescaled_posterior_error : the same, scaled at each point by the nearby runs' residuals.
    expected_fall_2 : the fall that the model expects at twice the size, noise included.
    expected_fall_4 : the same at four times the size.
    latent_fall_2 : the fall that the model expects at twice the size, without noise.
    latent_fall_4 : the same at four times the size.
    noise_share : the noise's share of the expected squared error.
    fixed_noise_share : the share of noise that no refit can lower, and that is not known as real.
    known_noise_share : the share of noise that is known to be real.
    half_refit_error : the half refits' RMSE on the other halves, pooled.
    half_refit_typical_error : the same RMSE as a geometric mean over the refits.
    half_refit_absolute_error : their mean absolute residual on the other halves.
    half_unrefitted_error : that RMSE with the hyperparameters of the whole pilot.
    half_refit_expected_error : the RMSE that a half refit expects on the other half.
    half_refit_cv_error : a half refit's leave-one-out RMSE on its own half.
    half_refit_regrown_error : the RMSE that its hyperparameters expect given all of the runs.
    """

    skill: float
    skill_to_1: float
    skill_to_3: float
    skill_from_6: float
    log_runs: float
    inverse_root_runs: float
    log_inputs: float
    log_active_inputs: float
    kurtosis: float
    sigma_inflation: float
    roughness: float
    cv_absolute_error: float
    cv_expected_error: float
    cv_standardised: float
    cv_standardised_absolute: float
    posterior_error: float
    rescaled_posterior_error: float
    expected_fall_2: float
    expected_fall_4: float
    latent_fall_2: float
    latent_fall_4: float
    noise_share: float
    fixed_noise_share: float
    known_noise_share: float
    half_refit_error: float
    half_refit_typical_error: float
    half_refit_absolute_error: float
    half_unrefitted_error: float
    half_refit_expected_error: float
    half_refit_cv_error: float
    half_refit_regrown_error: float
