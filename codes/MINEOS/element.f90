!> One spectral element: a spherical shell, and the model as its Lobatto nodes see it.
!>
!> A nodal value is not a sample of the model but its moment against that node's Lagrange
!> polynomial. The quadrature then feels every knot of the card, however many an element spans.
!> For a quantity m(r), the polynomial h_q of node q and that node's Lobatto weight w_q, it is
!>
!>     m_q = (integral of m h_q dr) / w_q,   so that   integral of m u dr = sum over q of w_q m_q u(r_q)
!>
!> holds for every polynomial u of the element's order. The integral on the left is taken between
!> each pair of knots, where m is smooth.
!>
!> The head of assembly.f90 gives the energy whose integrals are prepared here, after Dahlen & Tromp
!> (1998, chapter 8). docs/methods/modes.md outlines the whole method.
!>
!> Indices and symbols:
!>     q         a node, from 0 at the bottom to `order` at the top
!>     j         the Lagrange polynomial that is 1 at node j and 0 at the others
!>     interval  the part of the card between two neighbouring knots
!>     point     a quadrature point of one interval, counted through the whole element
!>     x         the log-frequency of physical dispersion: a modulus is moduli + x*moduli_slope
module mineos_element
   use mineos_constants, only: dp, four_pi_g
   use mineos_material, only: material, dispersion_slopes, slowest_speed, love_c, love_l, love_n
   use mineos_profile, only: profile, interval_of, is_fluid, material_at, density_gradient_at, gravity_at
   use mineos_quadrature, only: lobatto_rule, lagrange_values, min_order, max_order
   implicit none
   private
   public :: element, project_model, integrate_gradients

   type :: element
      integer :: order
      logical :: fluid
      !> The slowest wave speed times 1/r: below this angular speed a wave is evanescent here.
      real(dp) :: angular_speed
      real(dp) :: speed
      real(dp) :: end_density(2)  !< exact values at the bottom and the top
      real(dp), dimension(0:max_order) :: radius, weight, gravity, density, bulk_loss, shear_loss
      !> N**2 / g, where N is the buoyancy frequency, is this minus g / (sound speed)**2.
      real(dp) :: density_decay(0:max_order)
      real(dp), dimension(5, 0:max_order) :: moduli, moduli_slope
      !> derivative(q, j): d/dr of Lagrange polynomial j at node q.
      real(dp) :: derivative(0:max_order, 0:max_order)
      !> Integrals of C (r U')**2 and L (r V' - V)**2; the last index is the power of x.
      real(dp), dimension(0:max_order, 0:max_order, 0:1) :: compression, shear
      !> Integral of (r P')**2 / (4 pi G).
      real(dp) :: potential(0:max_order, 0:max_order)
   end type element

   !> Rows of the projected quantities: 1 is density, 2 to 6 Love's moduli, 7 to 11 their slopes in x,
   !> 12 and 13 the bulk and shear losses, and 14 the density decay, -(d density/dr) / density.
   integer, parameter :: quantities = 14

contains

   !> Fill the nodal values of the element from `bottom` to `top`, which lie in one stretch.
   !> `roughness` is the RMS share of the model, at log-frequency x, that the nodes cannot hold.
   !> It is huge if a density or modulus is not positive.
   pure subroutine project_model(model, rules, order, bottom, top, x, shell, roughness)
      type(profile), intent(in) :: model
      type(lobatto_rule), intent(in) :: rules(min_order:)
      integer, intent(in) :: order
      real(dp), intent(in) :: bottom, top, x
      type(element), intent(out) :: shell
      real(dp), intent(out) :: roughness
      real(dp), allocatable :: samples(:, :), basis(:, :), weight(:)
      real(dp) :: nodal(quantities, 0:order), half, low, high, r
      integer :: first, last, interval, point, points, q

      first = interval_of(model, bottom)
      last = interval_of(model, nearest(top, -1.0_dp))
      half = (top - bottom)/2
      points = (last - first + 1)*(max_order + 1)
      allocate (samples(quantities, points), basis(0:max_order, points), weight(points))
      point = 0
      nodal = 0
      do interval = first, last
         low = max(bottom, model%radius(interval))
         high = min(top, model%radius(interval + 1))
         do q = 0, max_order
            point = point + 1
            r = low + (high - low)*(1 + rules(max_order)%node(q))/2
            weight(point) = rules(max_order)%weight(q)*(high - low)/(2*half)
            basis(:, point) = lagrange_values(rules(order), (r - bottom)/half - 1)
            samples(:, point) = quantities_at(model, interval, r)
         end do
      end do
      do q = 0, order
         do point = 1, points
            nodal(:, q) = nodal(:, q) + samples(:, point)*weight(point)*basis(q, point)
         end do
         nodal(:, q) = nodal(:, q)/rules(order)%weight(q)
      end do

      shell%order = order
      shell%fluid = is_fluid(model, first)
      shell%end_density = [samples(1, 1), samples(1, points)]
      shell%radius = bottom + half*(1 + rules(order)%node)
      shell%radius(order) = top
      shell%weight = half*rules(order)%weight
      shell%derivative = rules(order)%derivative/half
      shell%density(:order) = nodal(1, :)
      shell%moduli(:, :order) = nodal(2:6, :)
      shell%moduli_slope(:, :order) = nodal(7:11, :)
      shell%bulk_loss(:order) = nodal(12, :)
      shell%shear_loss(:order) = nodal(13, :)
      shell%density_decay(:order) = nodal(14, :)
      roughness = huge(1.0_dp)
      if (.not. (all_positive(samples, x, shell%fluid) .and. all_positive(nodal, x, shell%fluid))) return
      roughness = lost_share(samples, basis(:order, :), weight, nodal, x, shell%fluid)

      shell%speed = huge(1.0_dp)
      shell%angular_speed = huge(1.0_dp)
      do q = 0, order
         r = shell%radius(q)
         shell%gravity(q) = gravity_at(model, min(max(interval_of(model, r), first), last), r)
         associate (speed => slowest_speed(nodal(1, q), nodal(2:6, q) + x*nodal(7:11, q)))
            shell%speed = min(shell%speed, speed)
            if (r > 0) shell%angular_speed = min(shell%angular_speed, speed/r)
         end associate
      end do
   end subroutine project_model

   pure function quantities_at(model, interval, radius) result(values)
      type(profile), intent(in) :: model
      integer, intent(in) :: interval
      real(dp), intent(in) :: radius
      real(dp) :: values(quantities)
      type(material) :: here
      here = material_at(model, interval, radius)
      values(1) = here%density
      values(2:6) = here%moduli
      values(7:11) = dispersion_slopes(here)
      values(12) = here%bulk_loss
      values(13) = here%shear_loss
      values(14) = -density_gradient_at(model, interval, radius)/here%density
   end function quantities_at

   pure logical function all_positive(values, x, fluid)
      real(dp), intent(in) :: values(:, :), x
      logical, intent(in) :: fluid
      all_positive = all(values(1, :) > 0) .and. all(values(1 + love_c, :) + x*values(6 + love_c, :) > 0)
      if (fluid) return
      all_positive = all_positive .and. &
                     all(values(1 + love_l:1 + love_n, :) + x*values(6 + love_l:6 + love_n, :) > 0)
   end function all_positive

   !> The largest relative RMS difference between the model and the nodes' polynomial. Strain goes
   !> as 1 / modulus, so a steep gradient counts as rough even where the modulus is a polynomial.
   pure real(dp) function lost_share(samples, basis, weight, nodal, x, fluid) result(share)
      real(dp), intent(in) :: samples(:, :), basis(0:, :), weight(:), nodal(:, 0:), x
      logical, intent(in) :: fluid
      real(dp) :: held(6, 0:ubound(nodal, 2)), exact(6), residual(6), scale(6), squares(6), contrast
      integer :: point, q, order, softest

      order = ubound(nodal, 2)
      softest = 1 + merge(love_c, love_l, fluid)
      held = nodal(:6, :)
      held(2:, :) = held(2:, :) + x*nodal(7:11, :)
      squares = 0
      do point = 1, size(weight)
         exact = samples(:6, point)
         exact(2:) = exact(2:) + x*samples(7:11, point)
         scale(1) = exact(1)
         scale(2:4) = exact(1 + love_c)
         scale(5:6) = exact(softest)
         residual = exact
         do q = 0, order
            residual = residual - held(:, q)*basis(q, point)
         end do
         squares = squares + weight(point)/2*(residual/scale)**2
      end do
      contrast = maxval(held(softest, :))/minval(held(softest, :))
      share = max(sqrt(maxval(squares)), ((contrast - 1)/(contrast + 1)/2)**order)
   end function lost_share

   !> The element's dense matrices, which depend on neither frequency nor degree.
   !>
   !> With U = sum over j of U_j h_j, r U' at node q is the sum of stretch(j) U_j. Likewise r V' - V is
   !> the sum of distortion(j) V_j. Each node adds its weight, times its modulus, times the outer
   !> product of one of these vectors with itself.
   pure subroutine integrate_gradients(shell)
      type(element), intent(inout) :: shell
      real(dp) :: stretch(0:max_order), distortion(0:max_order)
      integer :: j, q

      shell%compression = 0
      shell%shear = 0
      shell%potential = 0
      do q = 0, shell%order
         stretch = shell%radius(q)*shell%derivative(q, :)
         distortion = stretch
         distortion(q) = distortion(q) - 1
         do j = 0, shell%order
            associate (a => shell%weight(q)*stretch(j), b => shell%weight(q)*distortion(j))
               shell%compression(:, j, 0) = shell%compression(:, j, 0) + a*shell%moduli(love_c, q)*stretch
               shell%compression(:, j, 1) = shell%compression(:, j, 1) + a*shell%moduli_slope(love_c, q)*stretch
               shell%shear(:, j, 0) = shell%shear(:, j, 0) + b*shell%moduli(love_l, q)*distortion
               shell%shear(:, j, 1) = shell%shear(:, j, 1) + b*shell%moduli_slope(love_l, q)*distortion
               shell%potential(:, j) = shell%potential(:, j) + a/four_pi_g*stretch
            end associate
         end do
      end do
   end subroutine integrate_gradients
end module mineos_element
