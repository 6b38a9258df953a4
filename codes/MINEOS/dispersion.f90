!> Surface waves: one branch at chosen frequencies, where the unknown is the wavenumber.
module mineos_dispersion
   use mineos_catalogue, only: lowest_omega, summary, eigenfunction_tolerance
   use mineos_constants, only: dp, success, out_of_range
   use mineos_depth_functions, only: layering, layered_element, lay_over, integrate_layers
   use mineos_element, only: element
   use mineos_factorisation, only: factors, reserve
   use mineos_material, only: log_frequency
   use mineos_mesh, only: build_mesh
   use mineos_profile, only: profile, new_profile
   use mineos_quadrature, only: lobatto_rule, lobatto_rules, min_order, max_order
   use mineos_roots, only: search, bracket, mode, find_root
   use mineos_sampling, only: new_sampler, sample_mode
   implicit none
   private
   public :: solve_branch, solve_columns

   !> Without eigenfunctions to deliver, a last step of 1e-4 leaves an error near 1e-8.
   real(dp), parameter :: velocity_tolerance = 1.0e-4_dp
   !> A wave slower than this lives in the top layers and does not reach the shared base.
   real(dp), parameter :: slowest_deep_wave = 2800.0_dp

   !> The base's elements for one frequency, followed by room for a column's own.
   type :: stack
      type(element), allocatable :: mesh(:)
      integer :: base_size
      type(layered_element), allocatable :: layered_base(:)
   end type stack

contains

   !> On failure, `failed` is the position of the frequency in the list.
   pure subroutine solve_branch(model, reference_period, wave, overtone, omegas, radii, &
                                summaries, eigenfunctions, status, failed)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: reference_period, omegas(:), radii(:)
      integer, intent(in) :: wave, overtone
      real(dp), intent(out) :: summaries(:, :), eigenfunctions(:, :, :)
      integer, intent(out) :: status, failed
      type(lobatto_rule) :: rules(min_order:max_order)
      type(element), allocatable :: mesh(:)
      type(factors) :: work
      type(mode) :: found

      status = success
      rules = lobatto_rules()
      do failed = 1, size(omegas)
         associate (omega => omegas(failed))
            call build_mesh(model, rules, omega, log_frequency(omega, reference_period), huge(1.0_dp), mesh, status)
            if (status /= success) return
            call find_wavenumber(mesh, search(wave, .true., omega, reference_period, eigenfunction_tolerance), &
                                 overtone, rough_wavenumber(mesh, omega), work, found, status)
            if (status /= success) return
         end associate
         summaries(:, failed) = summary(found)
         call sample_mode(mesh, new_sampler(mesh, rules, radii), found, work, eigenfunctions(:, :, failed))
      end do
      failed = 0
   end subroutine solve_branch

   !> Many columns on one base. Column c is `base` with knots first_knot(c) to first_knot(c + 1) - 1
   !> of `tops` laid on it. The base is meshed once per frequency, and only the top per column.
   !> `omegas` should ascend. On failure, `failed` holds the positions of frequency and column.
   !> With `layers`, by_layer(:, :, frequency, column) and by_moho(:, frequency, column) get the
   !> results of `integrate_layers`.
   pure subroutine solve_columns(base, tops, first_knot, reference_period, wave, overtone, omegas, &
                                 summaries, status, failed, layers, by_layer, by_moho)
      type(profile), intent(in) :: base
      real(dp), intent(in) :: tops(:, :), reference_period, omegas(:)
      integer, intent(in) :: first_knot(:), wave, overtone
      real(dp), intent(out) :: summaries(:, :, :)
      integer, intent(out) :: status, failed(2)
      type(layering), intent(in), optional :: layers
      real(dp), intent(out), optional :: by_layer(:, :, :, :), by_moho(:, :, :)
      type(lobatto_rule) :: rules(min_order:max_order)
      type(stack) :: stacks(size(omegas))
      type(element), allocatable :: top(:)
      type(layered_element), allocatable :: layered_top(:)
      type(profile) :: column
      type(factors) :: work
      type(mode) :: found
      real(dp) :: correction(size(omegas)), predicted, meshed_omega
      integer :: c, i, used

      status = success
      failed = 0
      rules = lobatto_rules()
      do i = 1, size(omegas)
         call build_mesh(base, rules, omegas(i), log_frequency(omegas(i), reference_period), &
                         slowest_deep_wave, stacks(i)%mesh, status)
         if (status /= success) return
         stacks(i)%base_size = size(stacks(i)%mesh)
         if (present(layers)) call lay_over(stacks(i)%mesh, rules, layers, huge(1.0_dp), stacks(i)%layered_base)
      end do
      correction = 1
      do c = 1, size(first_knot) - 1
         column = new_profile(tops(:, first_knot(c):first_knot(c + 1) - 1), base%mass(size(base%mass)))
         meshed_omega = 0
         do i = 1, size(omegas)
            failed = [i, c]
            if (omegas(i) > meshed_omega) then
               ! Meshing costs as much as a root, so one mesh serves a band of frequencies.
               meshed_omega = min(3*omegas(i), maxval(omegas))
               call build_mesh(column, rules, meshed_omega, log_frequency(meshed_omega, reference_period), &
                               huge(1.0_dp), top, status)
               if (status /= success) return
               if (present(layers)) call lay_over(top, rules, layers, layers%moho(c), layered_top)
            end if
            used = stacks(i)%base_size + size(top)
            if (used > size(stacks(i)%mesh)) stacks(i)%mesh = [stacks(i)%mesh, top]
            stacks(i)%mesh(stacks(i)%base_size + 1:used) = top
            ! Follow the branch, and correct by what that missed in the previous column.
            if (i == 1) then
               predicted = rough_wavenumber(stacks(i)%mesh(:used), omegas(i))
            else
               predicted = found%wavenumber*(omegas(i)/found%omega) &
                           **min(2.0_dp, found%omega/(found%wavenumber*abs(found%branch_slope)))
            end if
            call find_wavenumber(stacks(i)%mesh(:used), &
                                 search(wave, .true., omegas(i), reference_period, velocity_tolerance), &
                                 overtone, predicted*correction(i), work, found, status)
            if (status /= success) return
            correction(i) = found%wavenumber/predicted
            summaries(:, i, c) = summary(found)
            if (present(layers)) call integrate_layers(stacks(i)%mesh(:used), stacks(i)%layered_base, layered_top, &
                                                       layers%moho(c), found, work, by_layer(:, :, i, c), by_moho(:, i, c))
         end do
      end do
      failed = 0
   end subroutine solve_columns

   pure real(dp) function rough_wavenumber(mesh, omega)
      type(element), intent(in) :: mesh(:)
      real(dp), intent(in) :: omega
      real(dp), parameter :: typical_speed = 4200.0_dp
      rough_wavenumber = omega*mesh(size(mesh))%radius(mesh(size(mesh))%order)/typical_speed
   end function rough_wavenumber

   !> Searches from l = 2 up to the wavenumber of a wave half as fast as the slowest layer.
   pure subroutine find_wavenumber(mesh, line, overtone, guess, work, found, status)
      type(element), intent(in) :: mesh(:)
      type(search), intent(in) :: line
      integer, intent(in) :: overtone
      real(dp), intent(in) :: guess
      type(factors), intent(inout) :: work
      type(mode), intent(out) :: found
      integer, intent(out) :: status
      type(bracket) :: limits

      limits = bracket(-2*line%fixed/minval(mesh%angular_speed), -2.5_dp)
      status = out_of_range
      if (limits%low >= limits%high .or. line%fixed <= lowest_omega(mesh, line%wave)) return
      call reserve(mesh, line%wave, work)
      call find_root(mesh, line, overtone, -guess, limits, work, found, status)
   end subroutine find_wavenumber
end module mineos_dispersion
