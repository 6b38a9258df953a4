!> The f2py face of the mode solver: explicit shapes, no logic.
!> `knots` has the rows of mineos_profile, and `summaries` those of mineos_catalogue.
module mineos
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private
   public :: count_modes, solve_modes, solve_branch, solve_columns, solve_layered_columns, solve_shear_columns
   public :: sample_model, energy_terms

contains

   subroutine count_modes(knots, n_knots, reference_period, wave, highest_omega, omega, degrees, n_degrees, &
                          counts, status)
      use mineos_catalogue, only: implementation => count_modes
      use mineos_profile, only: new_profile
      !f2py threadsafe
      integer, intent(in) :: n_knots, wave, n_degrees, degrees(n_degrees)
      real(real64), intent(in) :: knots(9, n_knots), reference_period, highest_omega, omega
      integer, intent(out) :: counts(n_degrees), status
      call implementation(new_profile(knots, 0.0_real64), reference_period, wave, highest_omega, omega, degrees, &
                          counts, status)
   end subroutine count_modes

   subroutine solve_modes(knots, n_knots, reference_period, wave, highest_omega, overtones, degrees, n_modes, &
                          radii, n_radii, summaries, eigenfunctions, status, failed)
      use mineos_catalogue, only: implementation => solve_modes
      use mineos_profile, only: new_profile
      !f2py threadsafe
      integer, intent(in) :: n_knots, wave, n_modes, n_radii, overtones(n_modes), degrees(n_modes)
      real(real64), intent(in) :: knots(9, n_knots), reference_period, highest_omega, radii(n_radii)
      real(real64), intent(out) :: summaries(6, n_modes), eigenfunctions(6, n_radii, n_modes)
      integer, intent(out) :: status, failed
      call implementation(new_profile(knots, 0.0_real64), reference_period, wave, highest_omega, overtones, degrees, &
                          radii, summaries, eigenfunctions, status, failed)
   end subroutine solve_modes

   subroutine solve_branch(knots, n_knots, reference_period, wave, overtone, omegas, n_omegas, radii, n_radii, &
                           summaries, eigenfunctions, status, failed)
      use mineos_dispersion, only: implementation => solve_branch
      use mineos_profile, only: new_profile
      !f2py threadsafe
      integer, intent(in) :: n_knots, wave, overtone, n_omegas, n_radii
      real(real64), intent(in) :: knots(9, n_knots), reference_period, omegas(n_omegas), radii(n_radii)
      real(real64), intent(out) :: summaries(6, n_omegas), eigenfunctions(6, n_radii, n_omegas)
      integer, intent(out) :: status, failed
      call implementation(new_profile(knots, 0.0_real64), reference_period, wave, overtone, omegas, radii, &
                          summaries, eigenfunctions, status, failed)
   end subroutine solve_branch

   subroutine solve_columns(base, n_base, tops, n_tops, first_knot, n_starts, reference_period, wave, overtone, &
                            omegas, n_omegas, summaries, status, failed)
      use mineos_dispersion, only: implementation => solve_columns
      use mineos_profile, only: new_profile
      !f2py threadsafe
      integer, intent(in) :: n_base, n_tops, n_starts, first_knot(n_starts), wave, overtone, n_omegas
      real(real64), intent(in) :: base(9, n_base), tops(9, n_tops), reference_period, omegas(n_omegas)
      real(real64), intent(out) :: summaries(6, n_omegas, n_starts - 1)
      integer, intent(out) :: status, failed(2)
      call implementation(new_profile(base, 0.0_real64), tops, first_knot, reference_period, wave, overtone, omegas, &
                          summaries, status, failed)
   end subroutine solve_columns

   !> The same, with the columns' depth functions; see mineos_depth_functions.
   subroutine solve_layered_columns(base, n_base, tops, n_tops, first_knot, n_starts, reference_period, wave, overtone, &
                                    omegas, n_omegas, edges, n_edges, moho, include_crust, &
                                    summaries, status, failed, by_layer, by_moho)
      use mineos_depth_functions, only: layering
      use mineos_dispersion, only: implementation => solve_columns
      use mineos_profile, only: new_profile
      !f2py threadsafe
      integer, intent(in) :: n_base, n_tops, n_starts, first_knot(n_starts), wave, overtone, n_omegas, n_edges
      real(real64), intent(in) :: base(9, n_base), tops(9, n_tops), reference_period, omegas(n_omegas)
      real(real64), intent(in) :: edges(n_edges), moho(n_starts - 1)
      logical, intent(in) :: include_crust
      real(real64), intent(out) :: summaries(6, n_omegas, n_starts - 1)
      integer, intent(out) :: status, failed(2)
      real(real64), intent(out) :: by_layer(10, n_edges - 1, n_omegas, n_starts - 1), by_moho(3, n_omegas, n_starts - 1)
      call implementation(new_profile(base, 0.0_real64), tops, first_knot, reference_period, wave, overtone, omegas, &
                          summaries, status, failed, layering(edges, moho, include_crust), by_layer, by_moho)
   end subroutine solve_layered_columns

   !> `rock` has Vp and density in its rows, for Vs from `first_vs` in steps of `vs_step`.
   subroutine solve_shear_columns(depths, vs, n_nodes, n_columns, rock, n_rocks, first_vs, vs_step, radius, wave, &
                                  omegas, grouped, n_omegas, velocities, kernels, status, failed, seas)
      use mineos_layers, only: rock_table, water_layer
      use mineos_shear_kernels, only: implementation => solve_shear_columns
      !f2py threadsafe
      integer, intent(in) :: n_nodes, n_columns, n_rocks, wave, n_omegas, grouped(n_omegas)
      real(real64), intent(in) :: depths(n_nodes, n_columns), vs(n_nodes, n_columns), rock(2, n_rocks)
      real(real64), intent(in) :: first_vs, vs_step, radius, omegas(n_omegas)
      real(real64), intent(out) :: velocities(2, n_omegas, n_columns), kernels(n_nodes, 2, n_omegas, n_columns)
      integer, intent(out) :: status, failed(2)
      real(real64), intent(in) :: seas(3, n_columns)  !< depth, sound speed and density; zeros if left out
      !f2py real(real64) optional, intent(in), dimension(3, n_columns) :: seas = 0
      integer :: c
      call implementation(depths, vs, rock_table(first_vs, vs_step, rock), &
                          [(water_layer(seas(1, c), seas(2, c), seas(3, c)), c=1, n_columns)], &
                          radius, wave, omegas, grouped /= 0, velocities, kernels, status, failed)
   end subroutine solve_shear_columns

   !> The interpolated model at `radii`, as knots, and gravity there.
   subroutine sample_model(knots, n_knots, radii, n_radii, samples, gravity)
      use mineos_profile, only: new_profile, resample
      !f2py threadsafe
      integer, intent(in) :: n_knots, n_radii
      real(real64), intent(in) :: knots(9, n_knots), radii(n_radii)
      real(real64), intent(out) :: samples(9, n_radii), gravity(n_radii)
      call resample(new_profile(knots, 0.0_real64), radii, samples, gravity)
   end subroutine sample_model

   !> The terms of mineos_sensitivity at the points of a quadrature, times its weights.
   subroutine energy_terms(knots, n_knots, weights, gravity, fields, reference_period, wave, omega, wavenumber, terms)
      use mineos_roots, only: search, trial_at
      use mineos_sensitivity, only: implementation => weighted_terms
      !f2py threadsafe
      integer, intent(in) :: n_knots, wave
      real(real64), intent(in) :: knots(9, n_knots), weights(n_knots), gravity(n_knots), fields(6, n_knots)
      real(real64), intent(in) :: reference_period, omega, wavenumber
      real(real64), intent(out) :: terms(10, n_knots)
      call implementation(knots, weights, gravity, fields, &
                          trial_at(search(wave, .true., omega, reference_period, 0.0_real64), -wavenumber), terms)
   end subroutine energy_terms
end module mineos
