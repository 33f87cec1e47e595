# Build it from the project's root: docker build -f cluster/Dockerfile .
FROM python:3.12 AS build
COPY pyproject.toml hatch_build.py page_libraries.py README.md LICENSE /source/
COPY epcis_repo /source/epcis_repo
COPY schemas /source/schemas
RUN pip wheel --no-deps --wheel-dir /wheels /source

FROM python:3.12-slim
COPY --from=build /wheels /wheels
RUN pip install --no-cache-dir /wheels/*.whl && useradd --system epcis
USER epcis
ENV EPCIS_HOST=0.0.0.0
EXPOSE 8080
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/ready')"]
ENTRYPOINT ["epcis-repo"]
CMD ["serve"]
