!> Turns a rough path into a ray, by minimising its time (Fermat's principle).
!>
!> The vertices of a polyline slide along its normals. Their Hessian is tridiagonal: a string's
!> tension, plus the curvature of the model across the ray. A bilinear model has all of that
!> curvature on its grid lines, so each vertex estimates it from its own last move (a secant).
!> A step is taken only if it lowers the time. The polyline is then halved, until it is smooth.
module spm_bending
   use spm_surface, only: dp, surface, site, site_at, chord, confined
   implicit none
   private
   public :: bend

   integer, parameter :: fewest_segments = 6, most_steps = 40, most_passes = 12
   !> A pass ends when a step gains less than this share of the time.
   real(dp), parameter :: gain_tolerance = 3.0e-7_dp
   !> The share of the time that may be lost to the corners of the polyline.
   real(dp), parameter :: corner_tolerance = 2.0e-5_dp
   !> Segments are no shorter than this share of the finest length asked for.
   real(dp), parameter :: shortest_share = 0.25_dp
   real(dp), parameter :: nowhere(2) = 0

   !> The time of a polyline, and its derivatives with respect to the moves of its vertices.
   type :: polyline
      real(dp) :: time
      type(site), allocatable :: vertex(:)
      real(dp), allocatable, dimension(:) :: gradient, diagonal, coupling, by_slowness, by_height
   end type polyline

contains

   !> Segments start about `coarse_km` long and end no longer than `fine_km`.
   pure subroutine bend(ground, coarse_km, fine_km, points)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: coarse_km, fine_km
      real(dp), allocatable, intent(inout) :: points(:, :)
      real(dp), allocatable :: along_km(:)
      real(dp) :: segment_km, corner_loss, moved_km
      integer :: segments, pass, i

      call measure(ground, points, along_km, corner_loss)
      if (along_km(size(along_km)) <= 1.0e-6_dp*fine_km) return
      segments = max(ceiling(along_km(size(along_km))/coarse_km), fewest_segments)
      do pass = 1, most_passes
         segment_km = along_km(size(along_km))/segments
         points = resampled(points, along_km, segments)
         call relax(ground, max(segment_km, coarse_km/2), points, moved_km)
         call measure(ground, points, along_km, corner_loss)
         ! After a long move the normals are stale, and the vertices unevenly spread.
         if (moved_km > 2*max(segment_km, coarse_km) .and. pass <= most_passes/2) cycle
         if (pass > 1 .and. segment_km <= fine_km) then
            if (corner_loss < corner_tolerance) exit
            if (segment_km < shortest_share*fine_km .and. segments > 16*fewest_segments) exit
         end if
         segments = 2*segments
      end do
      do i = 2, size(points, 2) - 1
         points(:, i) = confined(ground, points(:, i))
      end do
   end subroutine bend

   !> Distance along a polyline, and the share by which it falls short of a curve through it.
   pure subroutine measure(ground, points, along_km, corner_loss)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: points(:, :)
      real(dp), allocatable, intent(out) :: along_km(:)
      real(dp), intent(out) :: corner_loss
      type(site) :: before, here
      real(dp) :: step(3), heading(2), last_heading(2)
      integer :: i

      allocate (along_km(size(points, 2)))
      along_km(1) = 0
      corner_loss = 0
      before = site_at(ground, points(:, 1), nowhere)
      do i = 2, size(points, 2)
         here = site_at(ground, points(:, i), nowhere)
         step = chord(before, here)
         along_km(i) = along_km(i - 1) + sqrt(sum(step**2))
         heading = step(1:2)/max(along_km(i) - along_km(i - 1), tiny(1.0_dp))
         if (i > 2) corner_loss = corner_loss + (heading(1)*last_heading(2) - heading(2)*last_heading(1))**2/24
         last_heading = heading
         before = here
      end do
      corner_loss = corner_loss/size(points, 2)
   end subroutine measure

   pure function resampled(points, along_km, segments) result(even)
      real(dp), intent(in) :: points(:, :), along_km(:)
      integer, intent(in) :: segments
      real(dp) :: even(2, segments + 1)
      real(dp) :: wanted
      integer :: i, k

      even(:, 1) = points(:, 1)
      even(:, segments + 1) = points(:, size(points, 2))
      k = 2
      do i = 1, segments - 1
         wanted = along_km(size(along_km))*i/segments
         do while (along_km(k) < wanted)
            k = k + 1
         end do
         even(:, i + 1) = points(:, k) - (points(:, k) - points(:, k - 1))*(along_km(k) - wanted) &
                          /(along_km(k) - along_km(k - 1))
      end do
   end function resampled

   !> Newton's method on the moves, each step of which is at most `stride_km`.
   pure subroutine relax(ground, stride_km, points, moved_km)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: stride_km
      real(dp), intent(inout) :: points(:, :)
      real(dp), intent(out) :: moved_km
      type(polyline) :: line(2)
      real(dp), dimension(size(points, 2)) :: move, step, curvature
      real(dp) :: normal(2, size(points, 2)), slope, excess
      integer :: iteration, attempt, now, i
      logical :: convex

      normal = normals(ground, points)
      move = 0
      curvature = 0
      now = 1
      call evaluate(ground, points, normal, move, line(now))
      steps: do iteration = 1, most_steps
         call newton_step(line(now), curvature, step, convex)
         if (.not. convex) call newton_step(line(now), max(curvature, 0.0_dp), step, convex)
         if (.not. convex) exit steps
         step = step*min(1.0_dp, stride_km/max(maxval(abs(step)), tiny(1.0_dp)))
         do attempt = 1, 8
            slope = dot_product(line(now)%gradient, step)
            if (-slope < gain_tolerance*line(now)%time .and. attempt == 1) exit steps
            call evaluate(ground, points, normal, move + step, line(3 - now))
            call learn_curvature(line(now), line(3 - now), step, attempt > 1, curvature)
            excess = line(3 - now)%time - line(now)%time
            if (excess < 0) exit
            if (attempt == 8) exit steps
            step = step*max(0.1_dp, slope/(2*(slope - excess)))
         end do
         move = move + step
         now = 3 - now
         if (-excess < gain_tolerance*line(now)%time .and. attempt == 1) exit steps
      end do steps
      do i = 1, size(points, 2)
         points(:, i) = line(now)%vertex(i)%point
      end do
      moved_km = maxval(abs(move))
   end subroutine relax

   !> Changes of x and y for a move of 1 km across the path. The ends stay.
   pure function normals(ground, points) result(normal)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: points(:, :)
      real(dp) :: normal(2, size(points, 2))
      type(site) :: here
      real(dp) :: tangent(2)
      integer :: i

      normal = 0
      do i = 2, size(points, 2) - 1
         here = site_at(ground, points(:, i), nowhere)
         tangent = (points(:, i + 1) - points(:, i - 1))*here%scale
         normal(:, i) = [-tangent(2), tangent(1)]/(max(sqrt(sum(tangent**2)), tiny(1.0_dp))*here%scale)
      end do
   end function normals

   pure subroutine evaluate(ground, points, normal, move, line)
      type(surface), intent(in) :: ground
      real(dp), intent(in) :: move(:), points(2, size(move)), normal(2, size(move))
      type(polyline), intent(inout) :: line
      real(dp) :: tangent(3), by_start(3), by_end(3), scale(2), length, slowness, pull(2)
      integer :: i, n

      n = size(move)
      if (.not. allocated(line%vertex)) then
         allocate (line%vertex(n), line%gradient(n), line%diagonal(n), line%coupling(n), line%by_slowness(n), line%by_height(n))
      end if
      do i = 1, n
         line%vertex(i) = site_at(ground, points(:, i) + move(i)*normal(:, i), normal(:, i))
      end do
      line%time = 0
      line%gradient(1) = 0
      line%diagonal(1) = 0
      line%by_slowness(1) = 0
      line%by_height(1) = 0
      do i = 1, n - 1
         associate (a => line%vertex(i), b => line%vertex(i + 1))
            tangent = chord(a, b)
            length = max(sqrt(sum(tangent**2)), tiny(1.0_dp))
            tangent = tangent*(1/length)
            slowness = (a%slowness + b%slowness)/2
            scale = (a%scale + b%scale)/2
            by_start(1:2) = (b%point - a%point)*a%scale_rate/2 - scale*normal(:, i)
            by_start(3) = -a%height_rate
            by_end(1:2) = (b%point - a%point)*b%scale_rate/2 + scale*normal(:, i + 1)
            by_end(3) = b%height_rate
            pull = [dot_product(tangent, by_start), dot_product(tangent, by_end)]
            line%time = line%time + length*slowness
            line%gradient(i) = line%gradient(i) + slowness*pull(1) + length*a%slowness_rate/2
            line%gradient(i + 1) = slowness*pull(2) + length*b%slowness_rate/2
         end associate
         line%diagonal(i) = line%diagonal(i) + slowness/length*(sum(by_start**2) - pull(1)**2)
         line%diagonal(i + 1) = slowness/length*(sum(by_end**2) - pull(2)**2)
         line%coupling(i) = slowness/length*(dot_product(by_start, by_end) - pull(1)*pull(2))
         line%by_slowness(i) = line%by_slowness(i) + length/2
         line%by_slowness(i + 1) = length/2
         line%by_height(i) = line%by_height(i) - slowness*tangent(3)
         line%by_height(i + 1) = slowness*tangent(3)
      end do
   end subroutine evaluate

   !> A shortened step must not forget the ridge that the longer one ran into.
   pure subroutine learn_curvature(old, new, step, shortened, curvature)
      type(polyline), intent(in) :: old, new
      real(dp), intent(in) :: step(:)
      logical, intent(in) :: shortened
      real(dp), intent(inout) :: curvature(:)
      real(dp) :: secant
      integer :: i
      do i = 2, size(step) - 1
         if (abs(step(i)) < 1.0e-9_dp*old%by_slowness(i)) cycle
         secant = (old%by_slowness(i)*(new%vertex(i)%slowness_rate - old%vertex(i)%slowness_rate) &
                   + old%by_height(i)*(new%vertex(i)%height_rate - old%vertex(i)%height_rate))/step(i)
         if (shortened) then
            curvature(i) = max(secant, curvature(i))
         else if (curvature(i) > 0) then
            curvature(i) = max(secant, curvature(i)/4)
         else
            curvature(i) = secant
         end if
      end do
   end subroutine learn_curvature

   !> Solve the tridiagonal system, unless it is not positive definite.
   pure subroutine newton_step(line, curvature, step, convex)
      type(polyline), intent(in) :: line
      real(dp), intent(in) :: curvature(:)
      real(dp), intent(out) :: step(:)
      logical, intent(out) :: convex
      real(dp) :: ratio(size(step)), pivot
      integer :: i

      step = 0
      ratio(1) = 0
      convex = .true.
      do i = 2, size(step) - 1
         pivot = line%diagonal(i) + curvature(i) - line%coupling(i - 1)*ratio(i - 1)
         convex = pivot > 0
         if (.not. convex) return
         ratio(i) = line%coupling(i)/pivot
         step(i) = -(line%gradient(i) + line%coupling(i - 1)*step(i - 1))/pivot
      end do
      do i = size(step) - 2, 2, -1
         step(i) = step(i) - ratio(i)*step(i + 1)
      end do
   end subroutine newton_step
end module spm_bending
