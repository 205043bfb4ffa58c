# An Asset Bundle: the stages as one job on serverless compute. See docs/databricks.md. From this folder:
#   databricks bundle deploy --var config=/Volumes/main/cardrisk/files/bureau.yaml
#   databricks bundle run pipeline
bundle:
  name: cardrisk

variables:
  config:
    description: The pipeline's config. The default is the one that the first notebook writes.
    default: /Volumes/main/cardrisk/files/demo.yaml

artifacts:
  cardrisk:
    type: whl
    path: .
    build: python3 cluster_wheel.py

resources:
  jobs:
    pipeline:
      name: cardrisk
      # The tasks share one output folder, so they run one at a time.
      max_concurrent_runs: 1
      environments:
        - environment_key: cardrisk
          spec:
            environment_version: "4"
            dependencies: [./dist/*.whl]
      tasks:
        - task_key: ingest
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [ingest, "${var.config}"]}
        - task_key: panels
          depends_on: [{task_key: ingest}]
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [panels, "${var.config}"]}
        - task_key: fit
          depends_on: [{task_key: panels}]
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [fit, "${var.config}"]}
        - task_key: validate
          depends_on: [{task_key: fit}]
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [validate, "${var.config}"]}
        - task_key: stress
          depends_on: [{task_key: validate}]
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [stress, "${var.config}"]}
        - task_key: report
          depends_on: [{task_key: stress}]
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [report, "${var.config}"]}

    # Apart from the pipeline, because it needs champions, and promotion is a person's decision.
    score:
      name: cardrisk score
      max_concurrent_runs: 1
      environments:
        - environment_key: cardrisk
          spec:
            environment_version: "4"
            dependencies: [./dist/*.whl]
      tasks:
        - task_key: score
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [score, "${var.config}"]}

    monitor:
      name: cardrisk monitor
      max_concurrent_runs: 1
      environments:
        - environment_key: cardrisk
          spec:
            environment_version: "4"
            dependencies: [./dist/*.whl]
      tasks:
        - task_key: monitor
          environment_key: cardrisk
          python_wheel_task: {package_name: cardrisk, entry_point: cardrisk, parameters: [monitor, "${var.config}"]}

targets:
  default:
    default: true
