! The raw layer, on a flat array as a Fortran 77 code would have it.
program fortran_raw
  use callbacks
  use checks
  implicit none
  integer(c_int), parameter :: n = 24
  real(c_double), target :: work(2 * (n + 1)**2)
  type(c_ptr) :: mesh, rho, phi, solver, disc
  real(c_double) :: spacing(2), x(3), worst
  integer(c_int) :: wall, conductor, cycles, i, j

  call ok(amrp_mesh_create(2, AMRP_NODE, [0d0, 0d0], [1d0, 2d0], [n, n], mesh))
  call ok(amrp_mesh_add_level(mesh, 4))
  call ok(amrp_mesh_add_patch(mesh, 1, [16, 24], [47, 63]))
  call ok(amrp_mesh_finalize(mesh))
  call ok(amrp_mesh_patch_info(mesh, 0, spacing=spacing))
  call ok(amrp_field_create(mesh, rho))
  call ok(amrp_field_create(mesh, phi))
  work = 0
  call ok(amrp_field_register(phi, 0, c_loc(work(2)), [2_c_int64_t, 2_c_int64_t * (n + 1)]))

  call ok(amrp_solver_create(mesh, solver))
  do wall = 0, 3
    call ok(amrp_solver_set_wall_function(solver, wall / 2, mod(wall, 2), AMRP_DIRICHLET, c_funloc(quadratic), c_null_ptr))
  end do
  call ok(amrp_shape_sphere(2, [0.5d0, 1d0], 0.2d0, disc))
  call ok(amrp_solver_add_conductor(solver, disc, 0d0, conductor))
  call ok(amrp_solver_set_conductor_function(solver, conductor, c_funloc(quadratic), c_null_ptr))
  call ok(amrp_solve(solver, rho, phi))
  call ok(amrp_solver_cycles(solver, cycles))
  call expect(cycles > 0 .and. cycles <= 12, 'few cycles')

  worst = 0
  do j = 0, n
    do i = 0, n
      x = [i * spacing(1), j * spacing(2), 0d0]
      worst = max(worst, abs(work(2 + 2 * (i + (n + 1) * j)) - quadratic(x, c_null_ptr)))
    end do
  end do
  call expect(worst < 1d-8 .and. maxval(abs(work(1::2))) <= 0, 'a harmonic quadratic, and nothing else written')
  call refused(amrp_solver_cycles(solver), AMRP_ERROR_ARGUMENT, 'cycles is NULL')

  call amrp_mesh_destroy(mesh)
  call amrp_shape_destroy(disc)
  call amrp_field_destroy(rho)
  call amrp_field_destroy(phi)
  call amrp_solver_destroy(solver)
end program
