! The idiomatic layer for a beam: its solver in a moving box, and a kick.
program fortran_beams
  use amrpoisson
  implicit none
  double precision, parameter :: pi = acos(-1d0)
  double precision, target :: rho(9, 9, 9) = 0, phi(9, 9, 9) = 0
  double precision :: ex(1), ez(1)
  type(amrp_mesh) :: mesh
  type(amrp_field) :: source, potential
  type(amrp_solver) :: solver
  type(amrp_shape) :: aperture
  type(amrp_kick) :: kick
  integer(c_int64_t) :: lost
  integer :: wall, ierr

  call mesh%create([0d0, 0d0, 0d0], [1d0, 1d0, 1d0], [8, 8, 8], ierr); call mesh%finalize(ierr)
  call source%create(mesh, ierr); call source%register(0, rho, ierr)
  call potential%create(mesh, ierr); call potential%register(0, phi, ierr)
  call solver%create(mesh, ierr); call check(.true.)
  do wall = 0, 5
    call solver%set_wall(wall / 2, mod(wall, 2), AMRP_OPEN, 0d0, ierr); call check(.true.)
  end do
  call solver%set_electrodes_at_rest(.true., ierr); call check(.true.)
  call solver%move_box([0d0, 0d0, 6d0], [8d0, 8d0, 14d0], ierr); call check(.true.)
  call solver%set_source_offset([15d0, 0d0, 0d0], ierr); call check(.true.)
  call solver%set_image_plane(2, 0d0, ierr); call check(.true.)

  ! A unit charge is 15 from the middle of the box, and its image 25.
  rho(5, 5, 5) = 4 * pi
  call solver%solve(source, potential, ierr); call check(abs(phi(5, 5, 5) - 1d0 / 15 + 1d0 / 25) < 1d-7)
  call solver%clear_image_plane(ierr); call check(.true.)
  call solver%solve(source, potential, ierr); call check(abs(phi(5, 5, 5) - 1d0 / 15) < 1d-7)

  call kick%create([16, 16, 16], ierr); call check(.true.)
  call kick%set_units(1 / (4 * pi), 1d0, ierr); call check(.true.)
  call kick%set_bins(3, ierr); call kick%set_threads(1, ierr); call kick%set_slices(.false., ierr); call check(.true.)
  call kick%set_orders(4, 2, ierr); call kick%set_cathode(-1d0, ierr); call check(.true.)
  call kick%fields([0d0], [0d0], [0d0], [1d0], [1d0], ierr, ez=ez); call check(abs(ez(1) + 0.25d0) < 1d-5)
  call kick%fields([0d0], [0d0], [0d0], [1d0, 2d0], [1d0], ierr, ez=ez)
  if (ierr /= AMRP_ERROR_ARGUMENT) error stop 'arrays of different sizes were taken'

  ! The charge induced in the nearer wall pulls a particle toward it.
  call kick%set_free_space(ierr); call kick%set_orders(2, 1, ierr); call kick%set_elliptical_pipe(1d0, 1d0, ierr)
  call aperture%box([-1d0, -1d0], [3d0, 1d0], ierr); call kick%set_pipe(aperture, ierr); call check(.true.)
  call kick%fields([0d0], [0d0], [0d0], [1d0], [1d0], ierr, ex=ex); call check(ex(1) < 0)
  call kick%lost_particles(lost, ierr); call check(lost == 0)
  call kick%destroy()
contains
  subroutine check(holds)
    logical, intent(in) :: holds
    if (ierr /= AMRP_OK) error stop amrp_error_message()
    if (.not. holds) error stop 'a result is wrong'
  end subroutine
end program
