! The idiomatic layer for shapes, charges, particles, regridding and files.
program fortran_particles
  use amrpoisson
  implicit none
  type(amrp_mesh) :: mesh, next
  type(amrp_field) :: rho, phi, ex, carried
  type(amrp_shape) :: square, turned
  type(amrp_solver) :: solver
  real(c_double) :: particles(4, 3), lo(2), hi(2), energy
  real(c_double), allocatable :: charges(:), matrix(:, :)
  integer(c_int64_t) :: outside, buried
  integer(c_int) :: hits(3), levels
  integer :: ierr

  call square%polygon(reshape([0.4d0, 0.4d0, 0.6d0, 0.4d0, 0.6d0, 0.6d0, 0.4d0, 0.6d0], [2, 4]), ierr); call check(.true.)
  call turned%rotate(square, [0.5d0, 0.5d0], [0d0, 0d0, 1d0], atan(1d0), ierr); call check(.true.)
  call turned%extent(lo, hi, ierr); call check(abs(hi(1) - lo(1) - sqrt(0.08d0)) < 1d-12)
  call mesh%create([0d0, 0d0], [1d0, 1d0], [64, 64], ierr); call check(.true.)
  call mesh%finalize(ierr); call check(.true.)
  call rho%create(mesh, ierr); call phi%create(mesh, ierr); call ex%create(mesh, ierr)
  call solver%create(mesh, ierr); call check(.true.)
  call solver%add_conductor(turned, 2d0, ierr); call check(.true.)
  call solver%set_error_tolerance(1d-11, ierr); call check(.true.)
  call solver%solve(rho, phi, ierr); call check(.true.)
  call solver%estimated_error(energy, ierr); call check(energy > 0 .and. energy <= 1d-11)
  call solver%conductor_charges(phi, charges, ierr); call check(size(charges) == 1)
  ! The problem is symmetric, so each wall carries a quarter of the image.
  call solver%wall_charge(phi, 1, AMRP_HIGH, energy, ierr); call check(abs(4 * energy / charges(0) + 1) < 1d-7)
  call solver%interface_charge(energy, ierr); call check(abs(energy) <= 0)
  call solver%capacitance(matrix, ierr); call check(abs(2 * matrix(0, 0) / charges(0) - 1) < 1d-8)
  call solver%energy(phi, energy, ierr); call check(abs(energy / charges(0) - 1) < 5d-2)

  ! Rows of an array are sections with a stride.
  particles = reshape([0.2d0, 0.5d0, 0d0, 0d0, 0.5d0, 0.5d0, 0d0, 0d0, 1.5d0, 0.5d0, 0d0, 0d0], [4, 3])
  call solver%deposit(1, particles(1, :), 3d0, rho, ierr, y=particles(2, :)); call check(.true.)
  call solver%lost_particles(outside, buried, ierr); call check(outside == 1 .and. buried == 1)
  call solver%gather_gradient(1, particles(1, :), phi, -1d0, ierr, y=particles(2, :), gx=particles(3, :))
  call check(particles(3, 1) < -1)
  call solver%gradient(phi, -1d0, ierr, gx=ex); call check(.true.)
  call solver%gather(1, particles(1, :), ex, 1d0, particles(4, :), ierr, y=particles(2, :))
  call check(abs(particles(4, 1) - particles(3, 1)) < 1d-12)
  call solver%find_hits([0.1d0, 0.1d0, 0.9d0], particles(1, :), hits, ierr, y0=particles(2, :), y=particles(2, :))
  call check(all(hits == [AMRP_HIT_NOTHING, 0, AMRP_HIT_WALL - AMRP_HIGH]))
  call solver%deposit(1, particles(1, :), 3d0, rho, ierr, y=particles(2, :2))
  if (ierr /= AMRP_ERROR_ARGUMENT) error stop 'arrays of two sizes were taken'
  call solver%write_vtk('fortran', ['phi', 'Ex '], [phi, ex], ierr); call check(.true.)
  call solver%write_png('fortran.png', 'phi', phi, ierr); call check(.true.)

  call next%create([0d0, 0d0], [1d0, 1d0], [32, 32], ierr); call next%add_level(2, ierr)
  call next%refine_by_mask(1, [3, 3], [.false., .true.], ierr)
  if (ierr /= AMRP_ERROR_ARGUMENT) error stop 'a mask with too few axes was taken'
  call solver%gradient(phi, 1d0, ierr, gx=amrp_field())
  if (ierr /= AMRP_ERROR_ARGUMENT) error stop 'a field that was never created was taken'
  call next%refine_by_mask(1, [3, 3], reshape([.false., .true.], [2, 1]), ierr); call check(.true.)
  call next%refine_by_value(1, rho, 1d0, ierr); call check(.true.)
  call next%finalize(ierr); call check(.true.)
  call next%level_count(levels, ierr); call check(levels == 2)
  call carried%create(next, ierr); call solver%set_mesh(next, ierr)
  call solver%transfer(rho, AMRP_CONSERVE, carried, ierr); call check(.true.)
  call solver%integral(carried, energy, ierr); call check(abs(energy - 3) < 1d-12)

contains

  subroutine check(holds)
    logical, intent(in) :: holds
    if (ierr /= AMRP_OK) print '(a)', amrp_error_message()
    if (ierr /= AMRP_OK .or. .not. holds) error stop 'a check failed'
  end subroutine
end program
