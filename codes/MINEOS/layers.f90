!> Meshes for a column of isotropic, elastic rock whose Vs is linear between depth nodes and
!> constant below the last. Vp and density follow Vs. A uniform sea may lie on top.
!> Units are km and seconds.
!>
!> Such a column, as in regional studies, has no gravity: its density is scaled down until
!> self-attraction vanishes, which leaves the velocities as they are.
module mineos_layers
   use mineos_constants, only: dp, pi, success, mesh_too_large
   use mineos_element, only: element, integrate_gradients
   use mineos_quadrature, only: lobatto_rule, min_order, max_order
   implicit none
   private
   public :: rock_table, water_layer, column, slab, mesh_column

   !> The phase that each order spans with a relative error near 1e-6 in the velocity.
   real(dp), parameter :: phase_limit(min_order:max_order) = [0.33_dp, 1.05_dp, 2.1_dp, 3.3_dp, 4.6_dp, 6.0_dp]
   integer, parameter :: half_space_order = 5
   !> The mesh stops where the amplitude has decayed by this many powers of e, or, for a wave that
   !> nothing guides, after this many wavelengths of half-space.
   real(dp), parameter :: decay_limit = 7.5_dp, deepest_wavelengths = 300
   !> A change of ln Vs across an element counts as this much phase.
   real(dp), parameter :: phase_per_contrast = 4
   !> Water of less phase than this is left out. It changes the velocity by about 1e-5, and far
   !> thinner elements would be lost in rounding.
   real(dp), parameter :: thinnest_sea = 1.0e-4_dp
   real(dp), parameter :: density_scale = 1.0e-3_dp
   integer, parameter :: most_elements = 20000

   !> Vp and density in g/cm3 (rows) at equal steps of Vs (columns).
   type :: rock_table
      real(dp) :: first_vs, step
      real(dp), allocatable :: values(:, :)
   end type rock_table

   !> The density is in the unit of the rock's.
   type :: water_layer
      real(dp) :: depth = 0, speed = 0, density = 0
   end type water_layer

   type :: column
      real(dp), allocatable :: depth(:)  !< below the top of the rock
      real(dp), allocatable :: vs(:)
      real(dp) :: radius                 !< of that top
      type(water_layer) :: sea
   end type column

   !> Where an element lies in the column, and how its nodes respond to a change of Vs.
   type :: slab
      integer :: node, order  !< `node` is the one above, or 0 in the sea
      real(dp) :: top, thickness
      real(dp), dimension(0:max_order) :: share_below, density_rate
      real(dp) :: moduli_rate(5, 0:max_order)
   end type slab

contains

   !> A mesh, from the bottom up, for a wave of about `velocity` and no faster than `fastest`.
   !> The arrays are kept between calls, and hold `used` elements.
   pure subroutine mesh_column(model, rock, rules, omega, velocity, fastest, mesh, slabs, used, status)
      type(column), intent(in) :: model
      type(rock_table), intent(in) :: rock
      type(lobatto_rule), intent(in) :: rules(min_order:)
      real(dp), intent(in) :: omega, velocity, fastest
      type(element), allocatable, intent(inout) :: mesh(:)
      type(slab), allocatable, intent(inout) :: slabs(:)
      integer, intent(out) :: used, status
      integer :: e

      if (.not. allocated(slabs)) allocate (slabs(16), mesh(16))
      call cut_column(model, omega, velocity, fastest, slabs, used, status)
      if (status /= success) return
      if (size(mesh) < used) then
         deallocate (mesh)
         allocate (mesh(size(slabs)))
      end if
      do e = 1, used
         call fill_element(model, rock, rules(slabs(e)%order), slabs(e), mesh(used + 1 - e))
      end do
   end subroutine mesh_column

   !> Slabs from the top down.
   pure subroutine cut_column(model, omega, velocity, fastest, slabs, used, status)
      type(column), intent(in) :: model
      real(dp), intent(in) :: omega, velocity, fastest
      type(slab), allocatable, intent(inout) :: slabs(:)
      integer, intent(out) :: used, status
      real(dp) :: top, thickness, decay, rate, bottom, speed, room
      integer :: node, last, guide, order, wet

      call cut_sea(model%sea, omega, velocity, slabs, wet)
      last = size(model%vs)
      guide = findloc(model%vs*model%radius < fastest*(model%radius - model%depth), .true., 1, back=.true.)
      bottom = min(model%depth(last) + deepest_wavelengths*2*pi*velocity/omega, (model%radius + model%depth(last))/2)
      top = 0
      decay = 0
      node = 1
      status = mesh_too_large
      do used = wet + 1, most_elements
         if (used > size(slabs)) slabs = [slabs, slabs]
         if (node < last) then
            room = model%depth(node + 1) - top
            speed = min(vs_at(model, node, top), model%vs(node + 1))
            rate = omega/min(speed, velocity) + phase_per_contrast*abs(model%vs(node + 1) - vs_at(model, node, top))/(room*speed)
            rate = rate*exp(-decay/max_order)
            thickness = room/real(ceiling(min(room*rate/phase_limit(max_order), 1.0e9_dp)), dp)
            order = min(min_order + count(phase_limit < thickness*rate), max_order)
         else
            ! Only exponentials live here, so each element can be as thick as all above it.
            room = bottom - top
            speed = model%vs(last)
            order = half_space_order
            thickness = phase_limit(order)*min(speed, velocity)/omega + top - model%depth(last)
            if (thickness > room/2) thickness = room
         end if
         slabs(used)%node = node
         slabs(used)%order = order
         slabs(used)%top = top
         slabs(used)%thickness = thickness
         if (node > guide .or. node == last) then
            decay = decay + omega*thickness*sqrt(max((model%radius/(model%radius - top)/fastest)**2 - 1/speed**2, 0.0_dp))
         end if
         top = top + thickness
         if (thickness >= room) node = node + 1
         if (decay > decay_limit .or. node > last) then
            status = success
            return
         end if
      end do
   end subroutine cut_column

   !> The first `used` slabs, which are equally thick.
   pure subroutine cut_sea(sea, omega, velocity, slabs, used)
      type(water_layer), intent(in) :: sea
      real(dp), intent(in) :: omega, velocity
      type(slab), allocatable, intent(inout) :: slabs(:)
      integer, intent(out) :: used
      real(dp) :: phase
      integer :: e

      used = 0
      if (sea%depth <= 0) return
      phase = omega*sea%depth/min(sea%speed, velocity)
      if (phase < thinnest_sea) return
      used = ceiling(min(phase/phase_limit(max_order), real(most_elements, dp)))
      do e = 1, used
         if (e > size(slabs)) slabs = [slabs, slabs]
         slabs(e)%node = 0
         slabs(e)%order = min(min_order + count(phase_limit < phase/used), max_order)
         slabs(e)%thickness = sea%depth/used
         slabs(e)%top = (e - 1)*slabs(e)%thickness - sea%depth
      end do
   end subroutine cut_sea

   pure real(dp) function share_below(model, node, depth)
      type(column), intent(in) :: model
      integer, intent(in) :: node
      real(dp), intent(in) :: depth
      share_below = 0
      if (node < size(model%vs)) share_below = (depth - model%depth(node))/(model%depth(node + 1) - model%depth(node))
   end function share_below

   pure real(dp) function vs_at(model, node, depth)
      type(column), intent(in) :: model
      integer, intent(in) :: node
      real(dp), intent(in) :: depth
      vs_at = model%vs(node) + share_below(model, node, depth)*(model%vs(min(node + 1, size(model%vs))) - model%vs(node))
   end function vs_at

   pure subroutine fill_element(model, rock, rule, place, shell)
      type(column), intent(in) :: model
      type(rock_table), intent(in) :: rock
      type(lobatto_rule), intent(in) :: rule
      type(slab), intent(inout) :: place
      type(element), intent(inout) :: shell
      real(dp) :: depth, vs, entry, rates(2), values(2)
      integer :: q, row

      shell%order = rule%order
      shell%fluid = place%node == 0
      shell%weight = rule%weight*place%thickness/2
      shell%derivative = rule%derivative*(2/place%thickness)
      shell%gravity = 0
      shell%bulk_loss = 0
      shell%shear_loss = 0
      shell%moduli_slope = 0
      shell%speed = huge(1.0_dp)
      if (shell%fluid) call fill_with_water(model%sea, shell)
      do q = 0, rule%order
         depth = place%top + place%thickness*(1 - rule%node(q))/2
         shell%radius(q) = model%radius - depth
         if (shell%fluid) cycle
         vs = vs_at(model, place%node, depth)
         entry = (vs - rock%first_vs)/rock%step + 1
         row = min(max(int(entry), 1), size(rock%values, 2) - 1)
         rates = (rock%values(:, row + 1) - rock%values(:, row))*[1.0_dp, density_scale]/rock%step
         values = rock%values(:, row)*[1.0_dp, density_scale] + (entry - row)*rock%step*rates
         associate (vp => values(1), density => values(2))
            shell%density(q) = density
            shell%moduli(:, q) = isotropic(density*vp**2, density*vs**2)
            place%moduli_rate(:, q) = isotropic(vp*(rates(2)*vp + 2*density*rates(1)), vs*(rates(2)*vs + 2*density))
         end associate
         place%density_rate(q) = rates(2)
         place%share_below(q) = share_below(model, place%node, depth)
         shell%speed = min(shell%speed, vs)
      end do
      shell%angular_speed = shell%speed/shell%radius(rule%order)
      call integrate_gradients(shell)
   end subroutine fill_element

   pure subroutine fill_with_water(sea, shell)
      type(water_layer), intent(in) :: sea
      type(element), intent(inout) :: shell
      associate (density => density_scale*sea%density)
         shell%density = density
         shell%end_density = density
         shell%moduli = spread(isotropic(density*sea%speed**2, 0.0_dp), 2, max_order + 1)
      end associate
      shell%density_decay = 0
      shell%speed = sea%speed
   end subroutine fill_with_water

   !> Love's A, C, F, L and N from the P-wave and shear moduli.
   pure function isotropic(longitudinal, shear) result(moduli)
      real(dp), intent(in) :: longitudinal, shear
      real(dp) :: moduli(5)
      moduli = [longitudinal, longitudinal, longitudinal - 2*shear, shear, shear]
   end function isotropic
end module mineos_layers
