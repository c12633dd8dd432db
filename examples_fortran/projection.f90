! A staggered code: charge at the centres of cells, and the electric field on their faces, in a periodic channel between
! grounded plates. Each order is compared with the exact field, and Gauss's law is checked cell by cell.
program projection
  use amrpoisson
  implicit none
  integer, parameter :: nx = 48, ny = 24
  real(c_double), parameter :: pi = acos(-1d0), h = 1d0 / ny, kx = pi, ky = 2 * pi
  real(c_double), target :: rho(nx, ny), phi(nx, ny), ex(0:nx, ny), ey(nx, 0:ny)
  real(c_double) :: exact_ex(0:nx, ny), sine_y(ny), gauss
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho_field, phi_field, ex_field, ey_field
  type(amrp_solver) :: solver
  integer :: ierr, order, cycles, i, j

  ! phi = cos(kx x) sin(ky y). The code knows the charge of each cell, and wants the flux through each face.
  sine_y = [((cos(ky * (j - 1) * h) - cos(ky * j * h)) / (ky * h), j=1, ny)]
  do j = 1, ny
    exact_ex(:, j) = [(kx * sin(kx * i * h) * sine_y(j), i=0, nx)]
    rho(:, j) = (1 + (ky / kx)**2) * (exact_ex(1:, j) - exact_ex(:nx - 1, j)) / h
  end do

  call mesh%create([0d0, 0d0], [nx * h, ny * h], [nx, ny], ierr, centering=AMRP_CELL, periodic=[.true., .false.]); call check()
  call mesh%finalize(ierr); call check()
  call rho_field%create(mesh, ierr); call check()
  call phi_field%create(mesh, ierr); call check()
  call ex_field%create_on_faces(mesh, 0, ierr); call check()
  call ey_field%create_on_faces(mesh, 1, ierr); call check()
  call rho_field%register(0, rho, ierr); call check()
  call phi_field%register(0, phi, ierr); call check()
  call ex_field%register(0, ex, ierr); call check()
  call ey_field%register(0, ey, ierr); call check()
  call solver%create(mesh, ierr); call check()
  call solver%set_density(AMRP_CELL_AVERAGES, ierr); call check()

  print '(a)', 'order  cycles   error of Ex   div E - rho'
  do order = 2, 6, 2
    phi = 0
    call solver%set_order(order, ierr); call check()
    call solver%solve(rho_field, phi_field, ierr); call check()
    call solver%fluxes(rho_field, phi_field, -1d0, ierr, fx=ex_field, fy=ey_field); call check()
    call solver%cycles(cycles, ierr); call check()
    gauss = maxval(abs((ex(1:, :) - ex(:nx - 1, :) + ey(:, 1:) - ey(:, :ny - 1)) / h - rho))
    print '(i5, i8, 2es14.2)', order, cycles, maxval(abs(ex - exact_ex)), gauss
    if (gauss > 1d-7 .or. maxval(abs(ex - exact_ex)) > (ky * h)**order) error stop 'the fluxes are wrong'
  end do

  call solver%destroy()
  call rho_field%destroy(); call phi_field%destroy(); call ex_field%destroy(); call ey_field%destroy()
  call mesh%destroy()

contains

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    error stop
  end subroutine
end program
