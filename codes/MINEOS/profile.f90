!> The continuous Earth model that a table of knots stands for.
!>
!> Density and Love's moduli follow a cubic spline in each stretch between discontinuities, with
!> the end slopes of the parabola through the three end knots; 1/Q is linear between knots. This
!> is how MINEOS reads a card. Gravity follows from the density.
module mineos_profile
   use mineos_constants, only: dp, pi, gravitational_constant
   use mineos_material, only: material, love_l
   implicit none
   private
   public :: profile, new_profile, interval_of, stretch_end, is_fluid
   public :: material_at, density_gradient_at, gravity_at, resample

   type :: profile
      real(dp), allocatable :: radius(:)
      real(dp), allocatable :: splined(:, :)  !< density and the five moduli
      real(dp), allocatable :: slope(:, :)    !< their radial derivatives
      real(dp), allocatable :: loss(:, :)
      real(dp), allocatable :: mass(:)        !< inside each knot's radius
   end type profile

contains

   !> The rows of `knots` are radius, density, A, C, F, L, N, 1/Q_kappa and 1/Q_mu.
   !> `inner_mass` lies below the first knot; it is zero for a whole planet.
   pure function new_profile(knots, inner_mass) result(model)
      real(dp), intent(in) :: knots(:, :), inner_mass
      type(profile) :: model
      integer :: first, last, i, n

      n = size(knots, 2)
      allocate (model%radius(n), model%splined(6, n), model%loss(2, n), model%slope(6, n), model%mass(n))
      model%radius(:) = knots(1, :)
      model%splined(:, :) = knots(2:7, :)
      model%loss(:, :) = knots(8:9, :)
      first = 1
      do while (first <= n)
         last = stretch_end(model, first)
         call spline_slopes(model%radius(first:last), model%splined(:, first:last), model%slope(:, first:last))
         first = last + 1
      end do
      model%mass(1) = inner_mass
      do i = 1, n - 1
         model%mass(i + 1) = mass_at(model, i, model%radius(i + 1))
      end do
   end function new_profile

   !> The last knot before the next discontinuity above knot `first`.
   pure integer function stretch_end(model, first) result(last)
      type(profile), intent(in) :: model
      integer, intent(in) :: first
      do last = first, size(model%radius) - 1
         if (model%radius(last + 1) <= model%radius(last)) exit
      end do
   end function stretch_end

   pure logical function is_fluid(model, knot)
      type(profile), intent(in) :: model
      integer, intent(in) :: knot
      is_fluid = model%splined(1 + love_l, knot) <= 0
   end function is_fluid

   pure subroutine spline_slopes(radius, values, slopes)
      real(dp), intent(in) :: radius(:), values(:, :)
      real(dp), intent(out) :: slopes(:, :)
      real(dp) :: step(size(radius)), upper(size(radius)), secant(size(values, 1), size(radius)), pivot
      integer :: i, n

      n = size(radius)
      slopes = 0
      do i = 1, n - 1
         step(i) = radius(i + 1) - radius(i)
         secant(:, i) = (values(:, i + 1) - values(:, i))/step(i)
      end do
      if (n == 2) slopes = spread(secant(:, 1), 2, 2)
      if (n <= 2) return
      slopes(:, 1) = secant(:, 1) - (secant(:, 2) - secant(:, 1))*step(1)/(step(1) + step(2))
      slopes(:, n) = secant(:, n - 1) + (secant(:, n - 1) - secant(:, n - 2))*step(n - 1)/(step(n - 1) + step(n - 2))
      upper(1) = 0
      do i = 2, n - 1
         pivot = 2*(step(i - 1) + step(i)) - step(i)*upper(i - 1)
         upper(i) = step(i - 1)/pivot
         slopes(:, i) = (3*(step(i)*secant(:, i - 1) + step(i - 1)*secant(:, i)) - step(i)*slopes(:, i - 1))/pivot
      end do
      do i = n - 1, 2, -1
         slopes(:, i) = slopes(:, i) - upper(i)*slopes(:, i + 1)
      end do
   end subroutine spline_slopes

   !> The lower knot of the interval that holds `radius`; at a discontinuity, the one above it.
   pure integer function interval_of(model, radius) result(low)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: radius
      integer :: high, middle
      low = 1
      high = size(model%radius)
      do while (high - low > 1)
         middle = (low + high)/2
         if (model%radius(middle) <= radius) then
            low = middle
         else
            high = middle
         end if
      end do
   end function interval_of

   pure function material_at(model, interval, radius) result(here)
      type(profile), intent(in) :: model
      integer, intent(in) :: interval
      real(dp), intent(in) :: radius
      type(material) :: here
      real(dp) :: step, t, values(6), loss(2)

      associate (i => interval)
         step = model%radius(i + 1) - model%radius(i)
         t = (radius - model%radius(i))/step
         values = model%splined(:, i) + t*t*(3 - 2*t)*(model%splined(:, i + 1) - model%splined(:, i)) &
                  + step*t*(1 - t)*((1 - t)*model%slope(:, i) - t*model%slope(:, i + 1))
         loss = (1 - t)*model%loss(:, i) + t*model%loss(:, i + 1)
      end associate
      here = material(values(1), values(2:6), loss(1), loss(2))
   end function material_at

   pure real(dp) function density_gradient_at(model, interval, radius) result(gradient)
      type(profile), intent(in) :: model
      integer, intent(in) :: interval
      real(dp), intent(in) :: radius
      real(dp) :: step, t
      associate (i => interval)
         step = model%radius(i + 1) - model%radius(i)
         t = (radius - model%radius(i))/step
         gradient = 6*t*(1 - t)*(model%splined(1, i + 1) - model%splined(1, i))/step &
                    + (1 - t)*(1 - 3*t)*model%slope(1, i) + t*(3*t - 2)*model%slope(1, i + 1)
      end associate
   end function density_gradient_at

   !> Three Gauss points integrate a cubic density times r**2 exactly.
   pure real(dp) function mass_at(model, interval, radius) result(mass)
      type(profile), intent(in) :: model
      integer, intent(in) :: interval
      real(dp), intent(in) :: radius
      real(dp), parameter :: node(3) = [-sqrt(0.6_dp), 0.0_dp, sqrt(0.6_dp)], weight(3) = [5, 8, 5]/9.0_dp
      type(material) :: here
      real(dp) :: half, r
      integer :: q

      mass = model%mass(interval)
      half = (radius - model%radius(interval))/2
      if (half <= 0) return
      do q = 1, 3
         r = model%radius(interval) + half*(1 + node(q))
         here = material_at(model, interval, r)
         mass = mass + 4*pi*half*weight(q)*here%density*r*r
      end do
   end function mass_at

   pure real(dp) function gravity_at(model, interval, radius) result(gravity)
      type(profile), intent(in) :: model
      integer, intent(in) :: interval
      real(dp), intent(in) :: radius
      gravity = 0
      if (radius > 0) gravity = gravitational_constant*mass_at(model, interval, radius)/radius**2
   end function gravity_at

   !> The model at `radii`, with the rows of a table of knots, and gravity there.
   pure subroutine resample(model, radii, knots, gravity)
      type(profile), intent(in) :: model
      real(dp), intent(in) :: radii(:)
      real(dp), intent(out) :: knots(:, :), gravity(:)
      type(material) :: here
      integer :: i, interval
      do i = 1, size(radii)
         interval = interval_of(model, radii(i))
         here = material_at(model, interval, radii(i))
         knots(:, i) = [radii(i), here%density, here%moduli, here%bulk_loss, here%shear_loss]
         gravity(i) = gravity_at(model, interval, radii(i))
      end do
   end subroutine resample
end module mineos_profile
